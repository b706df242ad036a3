//! From the configuration to what the data plane is built from.

use std::collections::BTreeSet;

use plait_config::{Bridge, Circuit, Config, Interface};
use plait_dataplane::{BridgeSetup, InterfaceSetup, MulticastSetup, PortSetup, Setup};
use plait_net::{InterfaceId, IpNet, Ipv6Net, Mac, VrfId, is_link_local};

/// What is known of a port only once it is open.
#[derive(Debug, Clone, Copy)]
pub struct PortFacts {
    /// Its own address.
    pub mac: Mac,
    /// Whether it computes UDP checksums on request.
    pub udp_checksum_offload: bool,
    /// Whether a virtual peer may hand it frames with offloads left undone.
    pub unfinished_checksums: bool,
    /// Whether it sends packets that end in another buffer.
    pub takes_chains: bool,
}

/// The data plane's setup for a configuration whose ports turned out like this.
pub fn setup(config: &Config, ports: &[PortFacts]) -> Setup {
    let interface = |interface: &Interface| {
        let first_port = interface.link.map(|link| config.links[link.index()].ports[0]);
        let mac =
            interface.mac.or(first_port.map(|port| ports[port.index()].mac)).unwrap_or_default();
        let link_locals = addresses(interface, mac)
            .into_iter()
            .map(|address| address.addr())
            .filter(|address| is_link_local(*address))
            .collect();
        let Interface { link, vlan, vlan_type, vrf, mtu, .. } = *interface;
        let bridge = interface.irb.as_ref().map(|irb| irb.bridge);
        InterfaceSetup { link, bridge, vlan, vlan_type, vrf, mac, mtu, link_locals }
    };
    let circuits = config.circuits.iter().map(|it| circuit(config, it));
    let port = |(port, facts): (&plait_config::Port, &PortFacts)| PortSetup {
        link: port.link,
        udp_checksum_offload: facts.udp_checksum_offload,
        unfinished_checksums: facts.unfinished_checksums,
        takes_chains: facts.takes_chains,
    };
    let bgp_ports: BTreeSet<u16> =
        config.bgp.all().map(|neighbor| neighbor.port).chain([config.bgp.port]).collect();
    Setup {
        ports: config.ports.iter().zip(ports).map(port).collect(),
        interfaces: config.interfaces.iter().map(interface).chain(circuits).collect(),
        services: config.vrfs.iter().map(|vrf| vrf.service).collect(),
        bridges: config.bridges.iter().filter_map(|it| bridge(config, it)).collect(),
        esi_labels: config.segments.iter().filter_map(|segment| segment.esi_label).collect(),
        vteps: config.router.vteps().collect(),
        anycast_vteps: (config.anycast_vteps().into_iter())
            .map(|vtep| (vtep, config.router.anycast_mac(vtep)))
            .collect(),
        multicast: multicast(config),
        locator: config.router.locator,
        router_mac: config.router.mac,
        vxlan_port: config.dataplane.vxlan_port,
        udp6_zero_checksum: config.dataplane.udp6_zero_checksum,
        bgp_ports: bgp_ports.into_iter().collect(),
        kernel_vrfs: VrfId::enumerate(&config.vrfs)
            .map(|(id, _)| id)
            .filter(|id| config.has_namespace(*id))
            .collect(),
        bfd_vrfs: crate::bfd::vrfs(config),
        // Unique to the router, and the same after a restart, so that flows keep their paths.
        hash_seed: config.router.id.to_bits().into(),
    }
}

fn multicast(config: &Config) -> MulticastSetup {
    let shared = InterfaceId::enumerate(&config.interfaces)
        .filter(|(_, it)| it.segment.is_some() || it.anycast_vtep.is_some());
    MulticastSetup {
        interfaces: config.multicast_interfaces().map(|(id, _)| id).collect(),
        vrfs: config.multicast_vrfs().into_iter().collect(),
        shared: shared.map(|(id, _)| id).collect(),
    }
}

fn circuit(config: &Config, circuit: &Circuit) -> InterfaceSetup {
    let Circuit { link, bridge, vlan, vlan_type, .. } = *circuit;
    InterfaceSetup {
        link: Some(link),
        bridge: Some(bridge),
        vlan,
        vlan_type,
        vrf: config.mac_vrf(bridge),
        mac: Mac::default(),
        mtu: config.bridges[bridge.index()].mtu,
        link_locals: Vec::new(),
    }
}

fn bridge(config: &Config, bridge: &Bridge) -> Option<BridgeSetup> {
    Some(BridgeSetup {
        service: bridge.mac_vrf.service?,
        flood_label: bridge.flood_label,
        irb: bridge.irb,
        anycast_mac: bridge.irb.and_then(|irb| config.interfaces[irb.index()].anycast_mac()),
        is_snooped: bridge.is_snooped(),
        floods_unknown: bridge.floods_unknown,
    })
}

/// An interface's addresses, with the link-local one that IPv6 needs if none is configured.
pub fn addresses(interface: &Interface, mac: Mac) -> Vec<IpNet> {
    let mut v6 =
        interface.addresses.iter().map(IpNet::addr).filter(|address| address.is_ipv6()).peekable();
    let lacks_link_local =
        interface.addresses.is_empty() || v6.peek().is_some() && !v6.any(is_link_local);
    let link_local = lacks_link_local.then(|| Ipv6Net::new_assert(mac.link_local(), 64).into());
    interface.addresses.iter().copied().chain(link_local).collect()
}
