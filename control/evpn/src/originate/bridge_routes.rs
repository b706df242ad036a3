//! A bridge's own routes: RT-3 (RFC 7432 11), and RT-2 for its MACs, its hosts' addresses (RFC 9135
//! 5.1 and 6.1) and its gateway.

use std::net::IpAddr;
use std::sync::Arc;

use plait_bgp::{ArpNd, Attributes, ExtendedCommunity, MacMobility, Nlri, Pmsi, TunnelType};
use plait_config::{Bridge, Config, IrbMode};
use plait_net::{BridgeId, Esi, IpNet, Mac, Service, is_link_local};

use super::attributes::{anycast_tunnel, export_targets, vrf_communities};
use super::{Advertisement, State};
use crate::bridging::Learned;

/// What tells other PEs how to reach a bridge.
pub(super) fn communities(bridge: &Bridge) -> impl Iterator<Item = ExtendedCommunity> {
    let encapsulation = bridge.mac_vrf.service.and_then(|it| TunnelType::of(it.encapsulation()));
    export_targets(&bridge.mac_vrf).chain(encapsulation.map(ExtendedCommunity::Encapsulation))
}

pub(super) fn nlri(
    bridge: &Bridge,
    esi: Esi,
    mac: Mac,
    ip: Option<IpAddr>,
    label2: Option<u32>,
) -> Nlri {
    let (rd, tag) = (bridge.mac_vrf.rd, bridge.ethernet_tag);
    let label1 = bridge.mac_vrf.service.map_or(0, Service::label_field);
    Nlri::MacIp { rd, esi, tag, mac, ip, label1, label2 }
}

pub(super) fn of_bridge(config: &Config, id: BridgeId) -> Vec<Advertisement> {
    let (bridge, vtep) = (&config.bridges[id.index()], config.router.vtep);
    let service = bridge.flood_label.map(Service::MplsUdp).or(bridge.mac_vrf.service);
    let pmsi = service.map(|service| Pmsi::ingress_replication(service.label_field(), vtep));
    let (rd, tag) = (bridge.mac_vrf.rd, bridge.ethernet_tag);
    let flooding = (
        Nlri::InclusiveMulticast { rd, tag, originator: vtep },
        Arc::new(Attributes { pmsi, ..Attributes::local(vtep, communities(bridge)) }),
    );
    let mut routes = vec![flooding];
    if let Some((_, interface, irb)) = config.irb_of(id).filter(|(.., irb)| irb.is_advertised) {
        let addresses: Vec<_> = interface.addresses.iter().map(IpNet::addr).collect();
        let own = interface.mac.map(|mac| (mac, &addresses, None));
        let shared = interface
            .anycast_mac()
            .map(|mac| (mac, &irb.anycast_addresses, interface.anycast_vtep));
        for (mac, addresses, anycast) in own.into_iter().chain(shared) {
            let sticky = ExtendedCommunity::MacMobility(MacMobility { sticky: true, sequence: 0 });
            let role =
                (irb.mode != IrbMode::Supplementary).then_some(ExtendedCommunity::DefaultGateway);
            let attributes = Arc::new(Attributes {
                tunnels: anycast_tunnel(bridge.mac_vrf.service, anycast),
                ..Attributes::local(vtep, communities(bridge).chain([sticky]).chain(role))
            });
            let ips = [None].into_iter().chain(addresses.iter().copied().map(Some));
            routes
                .extend(ips.map(|ip| (nlri(bridge, Esi::ZERO, mac, ip, None), attributes.clone())));
        }
    }
    routes
}

pub(super) fn of_mac(state: State<'_>, id: BridgeId, mac: Mac) -> Option<Advertisement> {
    let (bridge, learned) = (&state.config.bridges[id.index()], state.bridging.learned((id, mac))?);
    let attributes =
        Attributes::local(state.config.router.vtep, communities(bridge).chain(mobility(learned)));
    Some((nlri(bridge, esi_of(state, learned)?, mac, None, None), Arc::new(attributes)))
}

pub(super) fn of_binding(state: State<'_>, id: BridgeId, address: IpAddr) -> Option<Advertisement> {
    let (config, owner) = (state.config, state.bridging.learned_owner((id, address))?);
    let (bridge, learned) = (&config.bridges[id.index()], state.bridging.learned((id, owner.mac))?);
    let routed = config.irb_of(id).filter(|(_, interface, irb)| {
        irb.mode == IrbMode::Symmetric
            && !is_link_local(address)
            && interface.addresses.iter().any(|subnet| subnet.contains(&address))
    });
    let vrf = routed.map(|(_, interface, _)| &config.vrfs[interface.vrf.index()]);
    let of_vrf = vrf.into_iter().flat_map(|vrf| vrf_communities(config, vrf));
    let flags = ArpNd { router: owner.is_router, overrides: true, immutable: false };
    let all = communities(bridge)
        .chain(of_vrf.filter(|it| !matches!(it, ExtendedCommunity::Encapsulation(_))))
        .chain(mobility(learned))
        .chain(address.is_ipv6().then_some(ExtendedCommunity::ArpNd(flags)));
    let label2 = vrf.and_then(|vrf| vrf.service).map(Service::label_field);
    let nlri = nlri(bridge, esi_of(state, learned)?, owner.mac, Some(address), label2);
    Some((nlri, Arc::new(Attributes::local(config.router.vtep, all))))
}

/// `None` while LACP has not given its segment one.
fn esi_of(state: State<'_>, learned: Learned) -> Option<Esi> {
    let segment = state.config.circuit(learned.circuit)?.segment;
    segment.map_or(Some(Esi::ZERO), |segment| state.segments.get(segment).esi())
}

fn mobility(learned: Learned) -> Option<ExtendedCommunity> {
    let mobility = MacMobility { sticky: learned.is_sticky(), sequence: learned.sequence };
    (mobility != MacMobility::default()).then_some(ExtendedCommunity::MacMobility(mobility))
}
