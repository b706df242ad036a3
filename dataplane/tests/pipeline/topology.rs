//! The router under test: its interfaces, its routes, and the frames that its neighbours send.

use std::net::IpAddr;

use plait_dataplane::{
    GroupId, HopId, InterfaceSetup, NextHop, PortSetup, Setup, TableWriter, Target, TunnelEnds,
};
use plait_net::{InterfaceId, Label, LinkId, Mac, PortId, Service, Vid, VlanTags, Vni, VrfId};

use crate::packets::{
    C_TAG, FAMILIES, Family, Ip, S_TAG, ethernet, flow_label_of, mpls, udp_of, vxlan,
};

pub const UNDERLAY: VrfId = VrfId::UNDERLAY;
/// Reached by VXLAN.
pub const RED: VrfId = VrfId(1);
/// Reached by MPLS in UDP. It has the same addresses as [`RED`].
pub const BLUE: VrfId = VrfId(2);

pub const OUR_VNI: u32 = 0x12_3456;
pub const OUR_LABEL: u32 = 0x1_2345;
pub const FAR_VNI: u32 = 0xfe_dcba;
pub const FAR_LABEL: u32 = 0xf_edcb;
pub const ROUTER_MAC: Mac = Mac([2, 0xaa, 0, 0, 0, 1]);
pub const FAR_MAC: Mac = Mac([2, 0xaa, 0, 0, 0, 2]);

/// Networks of both tenants. Host 1 of `HOSTS` is the router.
pub const HOSTS: u8 = 1;
pub const BLACKHOLED: u8 = 2;
pub const UNRESOLVED: u8 = 3;
pub const EMPTY_GROUP: u8 = 4;
/// Has no route until a test gives it one.
pub const SPARE: u8 = 5;
/// The underlay's network. Host 1 is the router, and host 2 the usual far end.
pub const VTEPS: u8 = 100;

/// An interface. The network with its number plus 20 lies behind its neighbour.
#[derive(Debug, Clone, Copy)]
pub struct Interface {
    pub id: InterfaceId,
    pub ports: &'static [PortId],
    pub tags: &'static [(u16, u16)],
    pub vrf: VrfId,
    pub mtu: u16,
}

const fn interface(
    id: u16,
    ports: &'static [PortId],
    tags: &'static [(u16, u16)],
    vrf: VrfId,
    mtu: u16,
) -> Interface {
    Interface { id: InterfaceId(id), ports, tags, vrf, mtu }
}

pub const CORE: Interface = interface(0, &[PortId(0)], &[], UNDERLAY, 1600);
pub const CORE_TAGGED: Interface =
    interface(1, &[PortId(0)], &[(S_TAG, 5), (C_TAG, 6)], UNDERLAY, 1600);
/// Its port computes UDP checksums.
pub const OFFLOADING: Interface = interface(2, &[PortId(1)], &[(C_TAG, 7)], UNDERLAY, 1600);
/// Its peer leaves checksums unfinished.
pub const VIRTUAL: Interface = interface(3, &[PortId(3)], &[], UNDERLAY, 1600);
pub const CORE_BUNDLE: Interface = interface(4, &[PortId(4), PortId(5)], &[], UNDERLAY, 1600);
pub const ACCESS: Interface = interface(5, &[PortId(2)], &[], RED, 1500);
pub const TAGGED: Interface = interface(6, &[PortId(2)], &[(C_TAG, 10)], RED, 1500);
pub const S_TAGGED: Interface = interface(7, &[PortId(2)], &[(S_TAG, 4094)], RED, 1500);
pub const S_AND_C: Interface = interface(8, &[PortId(2)], &[(S_TAG, 10), (C_TAG, 20)], RED, 1500);
pub const C_AND_C: Interface = interface(9, &[PortId(2)], &[(C_TAG, 20), (C_TAG, 10)], RED, 1500);
pub const NARROW: Interface = interface(10, &[PortId(2)], &[(C_TAG, 40)], RED, 576);
pub const JUMBO: Interface = interface(11, &[PortId(2)], &[(C_TAG, 50)], RED, 9216);
pub const BUNDLE: Interface = interface(12, &[PortId(6), PortId(7), PortId(31)], &[], RED, 1500);
pub const BLUE_ACCESS: Interface = interface(13, &[PortId(2)], &[(C_TAG, 30)], BLUE, 1500);

pub const INTERFACES: [Interface; 14] = [
    CORE,
    CORE_TAGGED,
    OFFLOADING,
    VIRTUAL,
    CORE_BUNDLE,
    ACCESS,
    TAGGED,
    S_TAGGED,
    S_AND_C,
    C_AND_C,
    NARROW,
    JUMBO,
    BUNDLE,
    BLUE_ACCESS,
];

/// A frame, and the port that it passes.
pub type OnPort = (PortId, Vec<u8>);

impl Interface {
    pub fn mac(self) -> Mac {
        Mac([2, 0, 0, 0, 1, self.id.0 as u8])
    }

    pub fn neighbor_mac(self) -> Mac {
        Mac([2, 0, 0, 0, 2, self.id.0 as u8])
    }

    pub fn neighbor(self) -> NextHop {
        NextHop::Neighbor { interface: self.id, mac: self.neighbor_mac() }
    }

    pub fn network(self) -> u8 {
        20 + self.id.0 as u8
    }

    pub fn link_local(self, family: Family) -> IpAddr {
        let host = self.id.0 + 1;
        family.pick([169, 254, 0, host as u8].into(), [0xfe80, 0, 0, 0, 0, 0, 0, host].into())
    }

    pub fn header_len(self) -> usize {
        14 + 4 * self.tags.len()
    }

    /// Any frame from the neighbour.
    pub fn frame(self, to: Mac, kind: u16, payload: &[u8]) -> OnPort {
        (self.ports[0], ethernet(to, self.neighbor_mac(), self.tags, kind, payload))
    }

    /// A packet as the neighbour sends it to the router.
    pub fn incoming(self, ip: &Ip) -> OnPort {
        self.frame(self.mac(), ip.ether_type(), &ip.bytes())
    }

    /// A packet as the router sends it to the neighbour.
    pub fn outgoing(self, ip: &Ip) -> OnPort {
        let (to, from) = (self.neighbor_mac(), self.mac());
        (self.ports[0], ethernet(to, from, self.tags, ip.ether_type(), &ip.bytes()))
    }

    fn setup(self) -> InterfaceSetup {
        let vid = |index: usize| Vid::new(self.tags[index].1).unwrap();
        InterfaceSetup {
            link: Some(LinkId(self.ports[0].0)),
            bridge: None,
            vlan: match self.tags.len() {
                0 => VlanTags::Untagged,
                1 => VlanTags::Single(vid(0)),
                _ => VlanTags::Double(vid(0), vid(1)),
            },
            vlan_type: self.tags.first().map_or(C_TAG, |tag| tag.0),
            vrf: self.vrf,
            mac: self.mac(),
            mtu: self.mtu,
            link_locals: FAMILIES.map(|family| self.link_local(family)).into(),
        }
    }
}

/// A kind of tunnel. `network` lies behind one of that kind, which leaves by [`CORE`].
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub is_vxlan: bool,
    pub outer: Family,
    pub network: u8,
    /// The bytes from the outer IP header to the inner one.
    pub overhead: usize,
}

pub const VXLAN_V4: Shape = Shape { is_vxlan: true, outer: Family::V4, network: 10, overhead: 50 };
pub const VXLAN_V6: Shape = Shape { is_vxlan: true, outer: Family::V6, network: 11, overhead: 70 };
pub const MPLS_V4: Shape = Shape { is_vxlan: false, outer: Family::V4, network: 12, overhead: 32 };
pub const MPLS_V6: Shape = Shape { is_vxlan: false, outer: Family::V6, network: 13, overhead: 52 };
pub const SHAPES: [Shape; 4] = [VXLAN_V4, VXLAN_V6, MPLS_V4, MPLS_V6];

/// Every kind of tunnel, with each IP version inside.
pub fn shapes_and_families() -> impl Iterator<Item = (Shape, Family)> {
    SHAPES.into_iter().flat_map(|shape| FAMILIES.map(|family| (shape, family)))
}

impl Shape {
    pub fn udp_port(self) -> u16 {
        if self.is_vxlan { 4789 } else { 6635 }
    }

    /// Where [`HOSTS`] are, in the VRF that this kind of tunnel leads into.
    pub fn access(self) -> Interface {
        if self.is_vxlan { ACCESS } else { BLUE_ACCESS }
    }

    pub fn vtep(self, host: u16) -> IpAddr {
        self.outer.address(VTEPS, host)
    }

    pub fn hop(self, far_end: u16, underlay: GroupId) -> NextHop {
        let ends = TunnelEnds::new(self.vtep(1), self.vtep(far_end)).unwrap();
        let service = match self.is_vxlan {
            true => Service::Vxlan(Vni::new(FAR_VNI).unwrap()),
            false => Service::MplsUdp(Label::new(FAR_LABEL).unwrap()),
        };
        NextHop::Tunnel { ends, service, mac: FAR_MAC, underlay }
    }

    /// What follows the UDP header in a tunnel packet for the router.
    pub fn payload(self, inner: &Ip) -> Vec<u8> {
        let bytes = inner.bytes();
        match self.is_vxlan {
            true => vxlan(OUR_VNI, &ethernet(ROUTER_MAC, FAR_MAC, &[], inner.ether_type(), &bytes)),
            false => mpls(OUR_LABEL, &bytes),
        }
    }

    pub fn datagram(self, source: IpAddr, payload: &[u8]) -> Ip {
        Ip::new(source, self.vtep(1)).udp(50_000, self.udp_port(), payload)
    }

    /// A tunnel packet from the usual far end.
    pub fn wrap(self, inner: &Ip) -> Ip {
        self.datagram(self.vtep(2), &self.payload(inner))
    }

    /// The tunnel packet that the router must make. The two fields that are the router's own
    /// choice, source port and flow label, are read from the frame that it `sent`.
    pub fn expected(self, far_end: u16, inner: &Ip, sent: &[u8]) -> Ip {
        let bytes = inner.bytes();
        let payload = match self.is_vxlan {
            true => vxlan(FAR_VNI, &ethernet(FAR_MAC, ROUTER_MAC, &[], inner.ether_type(), &bytes)),
            false => mpls(FAR_LABEL, &bytes),
        };
        let source_port = udp_of(sent).source_port();
        assert!(source_port >= 49_152, "source port {source_port} is not a dynamic one");
        let outer = Ip::new(self.vtep(1), self.vtep(far_end)).class(inner.class);
        let outer = Ip { identification: 0, flow_label: flow_label_of(sent), ..outer };
        let outer = outer.udp(source_port, self.udp_port(), &payload);
        self.outer.pick(outer.clone().udp_checksum([0, 0]), outer)
    }
}

/// A packet from a tenant's host to a host in a network.
pub fn to(family: Family, network: u8) -> Ip {
    Ip::new(family.address(HOSTS, 50), family.address(network, 9))
}

pub fn to_tenant_address(family: Family) -> Ip {
    Ip::new(family.address(HOSTS, 50), family.address(HOSTS, 1))
}

pub fn to_vtep(family: Family) -> Ip {
    Ip::new(family.address(VTEPS, 2), family.address(VTEPS, 1))
}

pub fn setup() -> Setup {
    let port = |port: PortId| PortSetup {
        link: LinkId(interface_on(port).map_or(port, |interface| interface.ports[0]).0),
        udp_checksum_offload: OFFLOADING.ports == [port],
        unfinished_checksums: VIRTUAL.ports == [port],
        takes_chains: false,
    };
    Setup {
        ports: (0..32).map(PortId).map(port).collect(),
        interfaces: INTERFACES.map(Interface::setup).into(),
        services: vec![
            None,
            Vni::new(OUR_VNI).map(Service::Vxlan),
            Label::new(OUR_LABEL).map(Service::MplsUdp),
        ],
        vteps: FAMILIES.map(|family| family.address(VTEPS, 1)).into(),
        bridges: Vec::new(),
        esi_labels: Vec::new(),
        anycast_vteps: Vec::new(),
        locator: None,
        multicast: Default::default(),
        router_mac: ROUTER_MAC,
        vxlan_port: 4789,
        udp6_zero_checksum: false,
        bgp_ports: vec![179, 1179],
        kernel_vrfs: Vec::new(),
        bfd_vrfs: Vec::new(),
        hash_seed: 0xc000_0201,
    }
}

pub fn interface_on(port: PortId) -> Option<Interface> {
    INTERFACES.into_iter().find(|interface| interface.ports.contains(&port))
}

/// Short ways to fill the tables.
pub trait Program {
    fn hop(&mut self, hop: NextHop) -> HopId;
    /// A group with equal weights.
    fn group(&mut self, members: &[HopId]) -> GroupId;
    /// Routes a network in both IP versions.
    fn route(&mut self, vrf: VrfId, network: u8, target: impl Into<Target>);
    fn tunnel(&mut self, shape: Shape, far_end: u16, by: Interface) -> HopId;
}

impl Program for TableWriter {
    fn hop(&mut self, hop: NextHop) -> HopId {
        self.add_hop(hop).unwrap()
    }

    fn group(&mut self, members: &[HopId]) -> GroupId {
        let group = self.add_group(None).unwrap();
        self.set_group(group, &equally(members), &[]);
        group
    }

    fn route(&mut self, vrf: VrfId, network: u8, target: impl Into<Target>) {
        let target = target.into();
        for family in FAMILIES {
            self.set_route(vrf, family.prefix(network), target).unwrap();
        }
    }

    fn tunnel(&mut self, shape: Shape, far_end: u16, by: Interface) -> HopId {
        let neighbor = self.hop(by.neighbor());
        let underlay = self.group(&[neighbor]);
        self.hop(shape.hop(far_end, underlay))
    }
}

pub fn equally(members: &[HopId]) -> Vec<(HopId, f64)> {
    members.iter().map(|member| (*member, 1.0)).collect()
}

pub fn populate(tables: &mut TableWriter) {
    for interface in INTERFACES {
        tables.set_ports(interface.id, interface.ports, interface.ports);
        let neighbor = tables.hop(interface.neighbor());
        tables.route(interface.vrf, interface.network(), neighbor);
    }
    for access in [ACCESS, BLUE_ACCESS] {
        let host = tables.hop(access.neighbor());
        let unresolved = tables.hop(NextHop::Unresolved { interface: access.id, gateway: None });
        let empty = tables.group(&[]);
        tables.route(access.vrf, HOSTS, host);
        tables.route(access.vrf, BLACKHOLED, HopId::BLACKHOLE);
        tables.route(access.vrf, UNRESOLVED, unresolved);
        tables.route(access.vrf, EMPTY_GROUP, empty);
        for shape in SHAPES {
            let tunnel = tables.tunnel(shape, 2, CORE);
            tables.route(access.vrf, shape.network, tunnel);
        }
    }
    for family in FAMILIES {
        for (vrf, network) in [(UNDERLAY, VTEPS), (RED, HOSTS), (BLUE, HOSTS)] {
            tables.set_route(vrf, family.address(network, 1).into(), HopId::LOCAL.into()).unwrap();
        }
    }
}

/// Frames for an interface that between them take most ways through the pipeline.
pub fn assorted(interface: Interface) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    for (shape, family) in shapes_and_families() {
        packets.extend([to(family, shape.network), shape.wrap(&to(family, HOSTS))]);
    }
    for family in FAMILIES {
        let networks =
            [CORE.network(), BUNDLE.network(), S_AND_C.network(), BLACKHOLED, UNRESOLVED, 99];
        packets.extend(networks.map(|network| to(family, network)));
        packets.extend([
            to(family, HOSTS).ttl(1),
            to(family, NARROW.network()).fragmentable().sized(700),
            to_vtep(family).tcp(179, 40_000),
            to_tenant_address(family).echo_request(),
            VXLAN_V4.wrap(&to(family, HOSTS).class(2)).class(3),
        ]);
    }
    packets.push(to(Family::V6, HOSTS).extended(60, [1, 4, 0, 0, 0, 0]).ttl(255));
    packets.push(Ip { options: vec![1; 8], ..to(Family::V4, HOSTS) });
    let arp = interface.frame(Mac::BROADCAST, crate::packets::ARP, &[0; 28]).1;
    packets.iter().map(|ip| interface.incoming(ip).1).chain([arp, vec![0; 9]]).collect()
}
