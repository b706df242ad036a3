//! The routes of PEs that are not real. Unless changed, they are for VXLAN and the VRF `red`.

use std::mem::discriminant;

use plait_bgp::ExtendedCommunity as Community;
use plait_bgp::{Attributes, EsiLabel, Layer2Attributes, LinkBandwidth, Nlri, TunnelType};
use plait_net::{Esi, IpNet, Mac, Rd, RouteTarget};

use super::{host_mac, ip, label, routers_mac, vtep};

pub const PRIMARY: u16 = 2;
pub const BACKUP: u16 = 1;

#[derive(Debug, Clone, PartialEq)]
pub struct Route {
    pub nlri: Nlri,
    pub attributes: Attributes,
}

pub fn target(number: u32) -> RouteTarget {
    format!("65000:{number}").parse().unwrap()
}

pub fn rd(pe: u8, number: u16) -> Rd {
    Rd::from_address(vtep(pe), number)
}

fn route(pe: u8, nlri: Nlri) -> Route {
    let communities = [
        Community::RouteTarget(target(1)),
        Community::Encapsulation(TunnelType::VXLAN),
        Community::RoutersMac(routers_mac(pe)),
    ];
    Route { nlri, attributes: Attributes::local(vtep(pe).into(), communities) }
}

pub fn rt5(pe: u8, prefix: &str, esi: Esi) -> Route {
    let (rd, prefix) = (rd(pe, 1), prefix.parse().unwrap());
    route(pe, Nlri::Prefix { rd, esi, tag: 0, prefix, gateway: None, label: label(pe) })
}

/// A symmetric RT-2.
pub fn rt2(pe: u8, host: &str, esi: Esi) -> Route {
    let (rd, mac, label2) = (rd(pe, 1), host_mac(ip(host)), Some(label(pe)));
    route(pe, Nlri::MacIp { rd, esi, tag: 0, mac, ip: Some(ip(host)), label1: 77, label2 })
}

/// An RT-2 that shares an ARP or ND entry, in the form with ES-Import and EVI-RT.
pub fn sync_route(pe: u8, host: &str, esi: Esi, tag: u32) -> Route {
    let (rd, mac) = (rd(pe, 2), host_mac(ip(host)));
    let communities = [es_import(esi), Community::EviRt(target(1))];
    Route {
        nlri: Nlri::MacIp { rd, esi, tag, mac, ip: Some(ip(host)), label1: 0, label2: None },
        attributes: Attributes::local(vtep(pe).into(), communities),
    }
}

pub fn es_import(esi: Esi) -> Community {
    Community::EsImport(Mac(esi.0[1..7].try_into().unwrap()))
}

pub fn rt4(pe: u8, esi: Esi) -> Route {
    let nlri = Nlri::Segment { rd: rd(pe, 2), esi, originator: vtep(pe).into() };
    Route { nlri, attributes: Attributes::local(vtep(pe).into(), [es_import(esi)]) }
}

pub fn per_es(pe: u8, esi: Esi) -> Route {
    route(pe, Nlri::AutoDiscovery { rd: rd(pe, 0), esi, tag: u32::MAX, label: 0 })
        .without(Community::RoutersMac(Mac::default()))
        .with(Community::EsiLabel(EsiLabel::default()))
}

pub fn per_evi(pe: u8, esi: Esi) -> Route {
    route(pe, Nlri::AutoDiscovery { rd: rd(pe, 1), esi, tag: 0, label: label(pe) })
}

/// Both A-D routes of each of these PEs.
pub fn attached(pes: &[u8], esi: Esi) -> Vec<Route> {
    pes.iter().flat_map(|&pe| [per_es(pe, esi), per_evi(pe, esi)]).collect()
}

/// An RT-5 and a symmetric RT-2 of each IP version, each with an address that it covers.
pub fn each_ip_route(pe: u8, esi: Esi) -> [(Route, &'static str); 4] {
    [
        (rt5(pe, "10.1.0.0/24", esi), "10.1.0.5"),
        (rt5(pe, "2001:db8:1::/48", esi), "2001:db8:1::5"),
        (rt2(pe, "10.2.0.5", esi), "10.2.0.5"),
        (rt2(pe, "2001:db8:2::5", esi), "2001:db8:2::5"),
    ]
}

/// The ESI of the RT-5 for a prefix, if there is one.
pub fn esi_of(routes: &[Route], prefix: &str) -> Option<Esi> {
    let wanted: IpNet = prefix.parse().unwrap();
    routes.iter().find_map(|route| match route.nlri {
        Nlri::Prefix { prefix, esi, .. } if prefix == wanted => Some(esi),
        _ => None,
    })
}

pub fn of_type(mut routes: Vec<Route>, route_type: u8) -> Vec<Route> {
    routes.retain(|route| route.nlri.route_type() == route_type);
    routes
}

impl Route {
    /// Without the communities of this one's kind.
    pub fn without(mut self, kind: Community) -> Self {
        self.attributes.communities.retain(|it| discriminant(it) != discriminant(&kind));
        self
    }

    /// With a community in place of those of its kind.
    pub fn with(self, community: Community) -> Self {
        self.without(community).edit(|it| it.communities.push(community))
    }

    pub fn edit(mut self, change: impl FnOnce(&mut Attributes)) -> Self {
        change(&mut self.attributes);
        self
    }

    pub fn targets(self, numbers: &[u32]) -> Self {
        let targets = numbers.iter().map(|number| Community::RouteTarget(target(*number)));
        self.without(Community::RouteTarget(target(0))).edit(|it| it.communities.extend(targets))
    }

    /// With this in the field that holds the VRF's label.
    pub fn label_field(mut self, field: u32) -> Self {
        *self.label_mut() = field;
        self
    }

    /// As if from another VRF of its PE.
    pub fn rd(mut self, other: Rd) -> Self {
        match &mut self.nlri {
            Nlri::Prefix { rd, .. } | Nlri::AutoDiscovery { rd, .. } => *rd = other,
            other => panic!("{other:?}"),
        }
        self
    }

    pub fn mpls(mut self) -> Self {
        *self.label_mut() <<= 4;
        self.without(Community::RoutersMac(Mac::default()))
            .with(Community::Encapsulation(TunnelType::MPLS_UDP))
    }

    pub fn single_active(self) -> Self {
        self.with(Community::EsiLabel(EsiLabel { flags: 1, label: 0 }))
    }

    pub fn role(self, flags: u16) -> Self {
        self.with(Community::Layer2Attributes(Layer2Attributes { flags, mtu: 0 }))
    }

    pub fn weight(self, weight: u64) -> Self {
        self.with(Community::LinkBandwidth(LinkBandwidth { units: 1, weight }))
    }

    pub fn local_pref(self, value: u32) -> Self {
        self.edit(|it| it.local_pref = Some(value))
    }

    fn label_mut(&mut self) -> &mut u32 {
        match &mut self.nlri {
            Nlri::Prefix { label, .. }
            | Nlri::AutoDiscovery { label, .. }
            | Nlri::MacIp { label2: Some(label), .. } => label,
            other => panic!("{other:?} has no label"),
        }
    }
}
