//! A workload in plait's terms: a configuration, and EVPN routes.

use std::fmt::Write;
use std::net::Ipv4Addr;

use plait_bgp::{
    Attributes, EsiLabel, ExtendedCommunity, Nlri, PrefixSid, ServiceLayer, SidStructure, Srv6Sid,
    TunnelType,
};
use plait_net::{Behavior, Esi, Rd, RouteTarget};

use super::{
    ACCESS, ACCESS_MAC, CE, CORE_MAC, Direction, GATEWAY, GATEWAY6, PE_SUBNET, PE_SUBNET6,
    ROUTER_MAC, Route, Shape, Tunnel, VTEP, VTEP6, Workload,
};

/// EVPN routes that share their attributes.
pub type Batch = (Attributes, Vec<Nlri>);

impl Workload {
    /// With the interfaces on ports of these names, which the caller must add.
    pub fn plait_config(&self, access: &str, core: &str) -> String {
        let [mut router, mut route, mut address] = <[String; 3]>::default();
        if self.tunnel == Tunnel::Srv6 {
            router =
                format!(r#", vtep = ["{VTEP6}", "{VTEP}"], locator = "{}/48""#, Self::sid(VTEP, 0));
            route = format!(r#", {{ prefix = "{PE_SUBNET6}", via = "{GATEWAY6}" }}"#);
            address = format!(r#", "{VTEP6}/64""#);
        }
        let mut text = format!(
            r#"
            router = {{ id = "{VTEP}", asn = 65000, mac = "{ROUTER_MAC}"{router} }}
            route = [{{ prefix = "{PE_SUBNET}", via = "{GATEWAY}" }}{route}]
            interface.core0 = {{ port = "{core}", addresses = ["{VTEP}/24"{address}], mac = "{CORE_MAC}", mtu = 1600 }}
            "#
        );
        for vrf in 0..self.vrfs {
            let vlan = self.vlan(vrf).map(|vlan| format!(", vlan = {vlan}")).unwrap_or_default();
            let (label, esi) = (Self::label(vrf), own_esi(vrf));
            let service = match self.tunnel {
                Tunnel::Vxlan => format!("vni = {label}"),
                Tunnel::MplsUdp => format!(r#"encapsulation = "mpls-udp", label = {label}"#),
                Tunnel::Geneve => format!(r#"encapsulation = "geneve", vni = {label}"#),
                Tunnel::Srv6 => format!(r#"encapsulation = "srv6", function = {label}"#),
            };
            if self.shape == Shape::Macs {
                writeln!(text, r#"bridge.b = {{ {service}, route-targets = "65000:{label}", ports = "{access}" }}"#).ok();
                writeln!(text, r#"segment.ce = {{ port = "{access}", esi = "{esi}" }}"#).ok();
                continue;
            }
            writeln!(text, r#"vrf.v{vrf} = {{ {service}, route-targets = "65000:{label}" }}"#).ok();
            writeln!(text, r#"interface.a{vrf} = {{ port = "{access}", vrf = "v{vrf}", addresses = "{ACCESS}/24", mac = "{ACCESS_MAC}"{vlan} }}"#).ok();
            if self.direction == Direction::Decapsulate {
                writeln!(text, r#"segment.ce{vrf} = {{ ce = {{ vrf = "v{vrf}", address = "{CE}" }}, esi = "{esi}" }}"#).ok();
            }
        }
        text
    }

    /// The A-D routes of every segment, and each prefix from the first PE of its segment. For
    /// decapsulation the prefixes name the router's own segment, which leads to the CE.
    pub fn evpn_routes(&self, routes: &[Route]) -> Vec<Batch> {
        let mut batches = Vec::new();
        for (vrf, segment) in
            self.segments_in_vrfs().filter(|_| self.direction == Direction::Encapsulate)
        {
            for pe in Self::pes(segment) {
                let (rd, esi) = (rd(pe, vrf), Self::esi(segment));
                let mut per_es = self.attributes(pe, vrf);
                per_es
                    .communities
                    .push(ExtendedCommunity::EsiLabel(EsiLabel { flags: 0, label: 0 }));
                batches.push((
                    per_es,
                    vec![Nlri::AutoDiscovery { rd, esi, tag: Nlri::MAX_ET, label: 0 }],
                ));
                batches.push((
                    self.attributes(pe, vrf),
                    vec![Nlri::AutoDiscovery { rd, esi, tag: 0, label: self.label_field(vrf) }],
                ));
            }
        }
        let mut routes = routes.to_vec();
        let sender = |route: &Route| (Self::pes(route.segment)[0], route.vrf);
        routes.sort_by_key(sender);
        for routes in routes.chunk_by(|a, b| sender(a) == sender(b)) {
            let (pe, vrf) = sender(&routes[0]);
            batches.push((
                self.attributes(pe, vrf),
                routes.iter().map(|route| self.prefix_route(pe, route)).collect(),
            ));
        }
        batches
    }

    pub fn prefix_route(&self, pe: Ipv4Addr, route: &Route) -> Nlri {
        let esi = if self.direction == Direction::Encapsulate {
            Self::esi(route.segment)
        } else {
            own_esi(route.vrf)
        };
        if self.shape == Shape::Macs {
            let (mac, label1) = (Self::host_mac(route.prefix.addr()), self.label_field(route.vrf));
            return Nlri::MacIp {
                rd: rd(pe, route.vrf),
                esi,
                tag: 0,
                mac,
                ip: None,
                label1,
                label2: None,
            };
        }
        Nlri::Prefix {
            rd: rd(pe, route.vrf),
            esi,
            tag: 0,
            prefix: route.prefix,
            gateway: None,
            label: self.label_field(route.vrf),
        }
    }

    pub fn attributes(&self, pe: Ipv4Addr, vrf: usize) -> Attributes {
        let target: RouteTarget =
            format!("65000:{}", Self::label(vrf)).parse().expect("it has the right shape");
        let mac = ExtendedCommunity::RoutersMac(Self::pe_mac(pe));
        let tunnel = match self.tunnel {
            Tunnel::Vxlan => vec![ExtendedCommunity::Encapsulation(TunnelType::VXLAN), mac],
            Tunnel::Geneve => vec![ExtendedCommunity::Encapsulation(TunnelType::GENEVE), mac],
            Tunnel::MplsUdp => vec![ExtendedCommunity::Encapsulation(TunnelType::MPLS_UDP)],
            Tunnel::Srv6 => Vec::new(),
        };
        let communities = [ExtendedCommunity::RouteTarget(target)].into_iter().chain(tunnel);
        Attributes {
            prefix_sid: (self.tunnel == Tunnel::Srv6).then(|| prefix_sid(pe)),
            ..Attributes::local(pe.into(), communities)
        }
    }

    fn label_field(&self, vrf: usize) -> u32 {
        Self::label(vrf)
            << match self.tunnel {
                Tunnel::Vxlan | Tunnel::Geneve => 0,
                Tunnel::MplsUdp => 4,
                Tunnel::Srv6 => 8,
            }
    }
}

fn prefix_sid(pe: Ipv4Addr) -> PrefixSid {
    let structure = Some(SidStructure {
        block: 32,
        node: 16,
        function: 16,
        argument: 0,
        transposition_length: 16,
        transposition_offset: 48,
    });
    let (sid, behavior) = (Workload::sid(pe, 0), Behavior::Dt46 as u16);
    PrefixSid::new(ServiceLayer::L3, Srv6Sid { sid, flags: 0, behavior, structure })
}

fn rd(pe: Ipv4Addr, vrf: usize) -> Rd {
    Rd::from_address(pe, vrf as u16 + 1)
}

fn own_esi(vrf: usize) -> Esi {
    Esi::from_router_id(CE, vrf as u32)
}
