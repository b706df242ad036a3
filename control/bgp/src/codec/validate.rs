//! The rules under which a readable route is treated as withdrawn.
//!
//! Rules that depend on the local VRFs and segments belong to the EVPN layer.

use plait_net::{Esi, Mac, is_link_local};

use crate::{Attributes, ExtendedCommunity, Membership, Nlri, ServiceLayer, TunnelType};

/// What is wrong with an announced route, if anything.
pub(super) fn fault(nlri: &Nlri, attributes: &Attributes) -> Option<&'static str> {
    if nlri.esi().kind() > 5 && nlri.esi() != Esi::MAX {
        return Some("an ESI type above 5");
    }
    match *nlri {
        Nlri::Unicast { prefix }
            if prefix.addr().is_multicast() || is_link_local(prefix.addr()) =>
        {
            Some("a multicast or link-local prefix")
        }
        Nlri::AutoDiscovery { tag: Nlri::MAX_ET, .. } => split_horizon_fault(attributes),
        Nlri::MacIp { esi, .. } if esi.is_reserved() && attributes.es_import().is_some() => {
            Some("a sync RT-2 with a reserved ESI")
        }
        Nlri::Prefix { esi, gateway, label, .. } => {
            // The bits of a SID that are transposed into the label may all be zero.
            let has_label = label != 0
                || attributes.prefix_sid.iter().any(|it| !it.sids(ServiceLayer::L3).is_empty());
            overlay_index_fault(esi, gateway.is_some(), attributes.routers_mac(), has_label)
        }
        Nlri::JoinSync { .. } | Nlri::LeaveSync { .. } if evi_rt_count(attributes) != 1 => {
            Some("an RT-7 or RT-8 without exactly one EVI-RT")
        }
        Nlri::SelectiveMulticast { membership, flags, .. }
        | Nlri::JoinSync { membership, flags, .. }
        | Nlri::LeaveSync { membership, flags, .. } => (!flags_suit(membership, flags))
            .then_some("multicast flags or addresses that contradict the version"),
        _ => None,
    }
}

/// RFC 9746 2.2.
fn split_horizon_fault(attributes: &Attributes) -> Option<&'static str> {
    let label = attributes.esi_label().filter(|label| label.split_horizon_type() != 0)?;
    let mut kinds = attributes.tunnel_types().peekable();
    let no_choice = kinds.peek().is_none()
        || kinds
            .any(|kind| matches!(kind, TunnelType::VXLAN | TunnelType::NVGRE | TunnelType::MPLS));
    (label.is_single_active() || no_choice).then_some("a split-horizon type where none is allowed")
}

/// RFC 9136 3.1 and 3.2.
fn overlay_index_fault(
    esi: Esi,
    has_gateway: bool,
    routers_mac: Option<Mac>,
    has_label: bool,
) -> Option<&'static str> {
    match (!esi.is_reserved(), has_gateway, routers_mac) {
        (_, _, Some(mac)) if mac.is_group() => Some("an RT-5 with a group Router's MAC"),
        (true, true, _) => Some("an RT-5 with both an ESI and a gateway"),
        (false, false, None) if !has_label => Some("an RT-5 with label 0 and no overlay index"),
        _ => None,
    }
}

fn evi_rt_count(attributes: &Attributes) -> usize {
    use ExtendedCommunity::{EviRt, EviRtIpv6};
    attributes.communities.iter().filter(|c| matches!(c, EviRt(_) | EviRtIpv6(_))).count()
}

/// RFC 9251 9.1, 9.7 and 10. IGMPv1 counts for nothing, and only the latest versions name sources.
fn flags_suit(Membership { source, group, .. }: Membership, flags: u8) -> bool {
    let Some(group) = group else { return source.is_none() };
    let (older, latest, forbidden) = if group.is_ipv4() { (2, 4, 0) } else { (1, 2, 4) };
    flags & forbidden == 0
        && match source {
            Some(source) => source.is_ipv4() == group.is_ipv4() && flags & latest != 0,
            None => flags & (older | latest) != 0,
        }
}
