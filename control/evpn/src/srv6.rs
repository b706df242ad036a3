//! SRv6 services in routes: the Prefix-SID attribute and transposition (RFC 9252 3 and 4).

use std::net::Ipv6Addr;

use plait_bgp::{Attributes, PrefixSid, ServiceLayer, SidStructure, Srv6Sid};
use plait_config::Config;
use plait_net::{Behavior, Locator, Service, Sid, is_link_local, is_unicast};

use crate::routing::Unusable;

const LABEL_BITS: u32 = 24;

/// Whether a route asks for SRv6, in either layer.
pub fn is_offered(attributes: &Attributes) -> bool {
    let has = |layer| attributes.prefix_sid.as_ref().is_some_and(|it| !it.sids(layer).is_empty());
    has(ServiceLayer::L3) || has(ServiceLayer::L2)
}

/// A route's first SID for routing, with the top bits of its label field put in place.
pub fn sid(attributes: &Attributes, label: u32) -> Result<Sid, Unusable> {
    let offered = attributes.prefix_sid.as_ref().and_then(|it| it.sids(ServiceLayer::L3).first());
    let offered = offered.filter(|it| it.is_valid()).ok_or(Unusable::Sid)?;
    let mut address = offered.sid.to_bits();
    if let Some(parts) = offered.structure {
        let length = u32::from(parts.transposition_length);
        let shift = (128 - length - u32::from(parts.transposition_offset)) % 128;
        // No behaviour for routing takes an argument.
        if parts.argument != 0 {
            return Err(Unusable::Sid);
        }
        let transposed = u128::from(label >> (LABEL_BITS - length));
        address = address & !(((1 << length) - 1) << shift) | transposed << shift;
    }
    let address = Ipv6Addr::from(address);
    (is_unicast(address.into()) && !is_link_local(address.into()))
        .then_some(Sid { address, behavior: Behavior::from_code(offered.behavior), function: 0 })
        .ok_or(Unusable::Sid)
}

/// What announces our own SID, whose function travels in the label field.
pub fn attribute(config: &Config, service: Option<Service>) -> Option<PrefixSid> {
    let (sid, locator) = (service?.sid()?, config.router.locator?.prefix());
    let structure = SidStructure {
        block: locator.prefix_len() - Locator::NODE_BITS,
        node: Locator::NODE_BITS,
        function: Locator::FUNCTION_BITS,
        argument: 0,
        transposition_length: Locator::FUNCTION_BITS,
        transposition_offset: locator.prefix_len(),
    };
    Some(for_routing(locator.addr(), sid.behavior, Some(structure)))
}

/// What an IP A-D per ES route has in place of an Encapsulation community (IP aliasing 4.1.2).
pub fn zero_sid() -> PrefixSid {
    for_routing(Ipv6Addr::UNSPECIFIED, Behavior::Dt46, None)
}

fn for_routing(sid: Ipv6Addr, behavior: Behavior, structure: Option<SidStructure>) -> PrefixSid {
    let sid = Srv6Sid { sid, flags: 0, behavior: behavior as u16, structure };
    PrefixSid::new(ServiceLayer::L3, sid)
}
