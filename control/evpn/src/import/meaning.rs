//! What a route and its attributes mean for forwarding, whichever table imports it.

use std::net::IpAddr;

use plait_bgp::{Attributes, Layer2Attributes, Nlri, Route, TunnelType};
use plait_net::{Encapsulation, Label, Mac, Service};

use crate::routing::{
    Access, AutoDiscovery, IpPath, OverlayIndex, PerEs, PerEvi, Role, Unusable, Weight,
};
use crate::srv6;

/// Whether an RT-2 only shares an ARP or ND entry, whoever it is for. With a VRF's targets alone,
/// that shows in its offering no tunnel (L3 multihoming 3.6.1).
pub fn is_sync_route(route: &Route<'_>) -> bool {
    let attributes = &route.path.attributes;
    let is_bare = matches!(route.nlri, Nlri::MacIp { ip: Some(_), label1: 0, label2: None, .. })
        && !route.nlri.esi().is_reserved()
        && attributes.tunnel_types().next().is_none();
    is_bare || attributes.es_import().is_some() || attributes.evi_rts().next().is_some()
}

/// An RT-5 (RFC 9136 3.2), an RT-2 with a label for the IP-VRF (RFC 9135 5.1), or an IP-VPN route.
pub fn ip_path(route: &Route<'_>, default: Encapsulation) -> Option<IpPath> {
    let attributes = &route.path.attributes;
    let (access, sequence) = match route.nlri {
        Nlri::Prefix { label, .. } => (access(attributes, label, default), None),
        Nlri::Vpn { label, .. } => (vpn_access(attributes, label), None),
        Nlri::MacIp { label2: Some(label), .. } if !is_sync_route(route) => (
            access(attributes, label, default),
            Some(attributes.mac_mobility().map_or(0, |mobility| mobility.sequence)),
        ),
        _ => return None,
    };
    let is_ipv6 = match route.nlri {
        Nlri::Prefix { prefix, .. } | Nlri::Vpn { prefix, .. } => prefix.addr().is_ipv6(),
        other => matches!(other, Nlri::MacIp { ip: Some(IpAddr::V6(_)), .. }),
    };
    let access =
        access.and_then(|it| it.service.takes(is_ipv6).then_some(it).ok_or(Unusable::SidVersion));
    let esi = Some(route.nlri.esi()).filter(|esi| !esi.is_reserved());
    let service = match (access, route.nlri) {
        (
            Err(Unusable::NoRoutersMac),
            Nlri::Prefix { label, .. } | Nlri::MacIp { label2: Some(label), .. },
        ) => service(attributes, label, default).ok(),
        _ => access.ok().map(|access| access.service),
    };
    let tag = match route.nlri {
        Nlri::Prefix { tag, .. } if esi.is_some() => tag,
        _ => 0,
    };
    let index = match route.nlri {
        Nlri::Prefix { gateway: Some(address), .. } => Some(OverlayIndex::Gateway(address)),
        Nlri::Prefix { label: 0, .. } if esi.is_none() && access.is_err() => {
            attributes.routers_mac().map(OverlayIndex::Mac)
        }
        _ => None,
    };
    Some(IpPath {
        pe: attributes.next_hop,
        esi,
        tag,
        access,
        service,
        weight: weight(attributes),
        preference: route.path.preference,
        sequence,
        index,
        anycast: anycast_vtep(attributes).filter(|_| esi.is_none() && sequence.is_none()),
        is_vpn: matches!(route.nlri, Nlri::Vpn { .. }),
        heritage: attributes.heritage(),
        is_copy: index.is_some() && attributes.is_copy(),
    })
}

pub fn auto_discovery(route: &Route<'_>, default: Encapsulation) -> Option<AutoDiscovery> {
    let Nlri::AutoDiscovery { rd, label, .. } = route.nlri else { return None };
    let attributes = &route.path.attributes;
    let (pe, role) = (attributes.next_hop, attributes.layer2_attributes().map(role));
    Some(if route.nlri.is_per_es() {
        let esi_label = attributes.esi_label().unwrap_or_default();
        let is_mpls = encapsulation(attributes, default) == Ok(Encapsulation::MplsUdp);
        AutoDiscovery::PerEs(PerEs {
            pe,
            is_single_active: esi_label.is_single_active(),
            role,
            weight: weight(attributes),
            anycast: anycast_vtep(attributes).filter(|_| esi_label.is_anycast()),
            routers_mac: attributes.routers_mac().filter(|mac| mac.is_unicast()),
            esi_label: Label::new(esi_label.label >> 4).filter(|_| is_mpls),
        })
    } else {
        AutoDiscovery::PerEvi(PerEvi { pe, access: access(attributes, label, default), role, rd })
    })
}

/// The end of a tunnel that is not the route's next hop (anycast multihoming 2).
pub fn anycast_vtep(attributes: &Attributes) -> Option<IpAddr> {
    let known = attributes.tunnels.iter().filter(|tunnel| tunnel.kind.encapsulation().is_some());
    known.filter_map(|tunnel| tunnel.endpoint()).find(|end| *end != attributes.next_hop)
}

/// A route that names no encapsulation gets the VRF's own (RFC 8365 5.1.3).
pub fn encapsulation(
    attributes: &Attributes,
    default: Encapsulation,
) -> Result<Encapsulation, Unusable> {
    let mut offered = attributes.tunnel_types().peekable();
    match offered.peek() {
        _ if srv6::is_offered(attributes) => Ok(Encapsulation::Srv6),
        None => Ok(default),
        Some(_) => offered.find_map(|kind| kind.encapsulation()).ok_or(Unusable::Encapsulation),
    }
}

fn service(
    attributes: &Attributes,
    label: u32,
    default: Encapsulation,
) -> Result<Service, Unusable> {
    match encapsulation(attributes, default)? {
        Encapsulation::Srv6 => srv6::sid(attributes, label).map(Service::Srv6),
        other => {
            Service::from_label_field(other, label).filter(|_| label != 0).ok_or(Unusable::Label)
        }
    }
}

pub fn access(
    attributes: &Attributes,
    label: u32,
    default: Encapsulation,
) -> Result<Access, Unusable> {
    let service = service(attributes, label, default)?;
    let mac = match service.encapsulation().has_vni() {
        true => {
            attributes.routers_mac().filter(|mac| mac.is_unicast()).ok_or(Unusable::NoRoutersMac)?
        }
        false => Mac::default(),
    };
    Ok(Access { service, mac })
}

/// Without a SID its label is an MPLS one. We have no LSPs, so plain MPLS is sent in UDP too.
fn vpn_access(attributes: &Attributes, label: u32) -> Result<Access, Unusable> {
    if srv6::is_offered(attributes) {
        return access(attributes, label, Encapsulation::Srv6);
    }
    let mut offered = attributes.tunnel_types().peekable();
    if offered.peek().is_some()
        && !offered.any(|kind| matches!(kind, TunnelType::MPLS_UDP | TunnelType::MPLS))
    {
        return Err(Unusable::Encapsulation);
    }
    let service =
        Service::from_label_field(Encapsulation::MplsUdp, label).ok_or(Unusable::Label)?;
    Ok(Access { service, mac: Mac::default() })
}

fn weight(attributes: &Attributes) -> Option<Weight> {
    attributes
        .link_bandwidth()
        .filter(|bandwidth| bandwidth.weight > 0)
        .map(|it| Weight { units: it.units, value: it.weight })
}

/// Both bits at once are invalid, and count as neither (RFC 8214 3.1).
fn role(attributes: Layer2Attributes) -> Role {
    match (attributes.is_primary(), attributes.is_backup()) {
        (true, false) => Role::Primary,
        (false, true) => Role::Backup,
        _ => Role::Neither,
    }
}
