//! Configurations, routes and frames for bridges, and the reading of what PEs send.

use std::net::{IpAddr, Ipv4Addr};

use etherparse::{
    ArpEthIpv4Packet, ArpOperation, NetSlice, PacketBuilder, SlicedPacket, TransportSlice,
};
use plait_api::{MacAddress, Row, Topic};
use plait_bgp::ExtendedCommunity as Community;
use plait_bgp::{Attributes, EsiLabel, MacMobility, Nlri, Pmsi, Tunnel, TunnelType};
use plait_net::{Esi, Mac};

pub use crate::harness::*;

pub const VXLAN: &str = "vni = 10010";
pub const MPLS: &str = "encapsulation = 'mpls-udp'\nlabel = 10010";
pub const GATEWAY: Mac = Mac([2, 0, 0, 0, 0xaa, 1]);
pub const ANYCAST: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 12);
pub const LAN: &str = "lan";
pub const DESK: &str = "office";
const PORT: u16 = 9;
const PAYLOAD: [u8; 18] = [0x5a; 18];

/// The bridge, with its service and any other keys.
pub fn web(keys: &str) -> String {
    let ports = "['lan', { port = 'office', vlan = 10 }]";
    format!("\n[bridge.web]\n{keys}\nroute-targets = '65000:10'\nports = {ports}\n")
}

pub fn on_es1(keys: &str) -> String {
    format!("\n[segment.es1]\nport = 'lan'\nesi = '{ES1}'\n{keys}\n")
}

/// The VRF `blue`, whose service is the same on every PE.
pub fn blue(service: &str) -> String {
    format!("\n[vrf.blue]\n{}\nroute-targets = '65000:2'\n", service.replace("10010", "6000"))
}

/// The anycast gateway of `web`, in `blue`.
pub fn gateway(keys: &str) -> String {
    format!(
        "\n[interface.web0]\nbridge = 'web'\nvrf = 'blue'\nmac = '{GATEWAY}'\n\
         addresses = ['198.51.100.254/24', '2001:db8:100::fe/64']\n{keys}\n"
    )
}

/// A routed interface in `blue` on VLAN 20 of `office`, for [`routed`].
pub fn branch(pe: u8) -> String {
    format!(
        "\n[interface.branch0]\nport = 'office'\nvlan = 20\nvrf = 'blue'\nmac = '{GATEWAY}'\n\
         addresses = ['172.17.{pe}.1/24', 'fd01:{pe}::1/64']\n"
    )
}

/// The underlay's way to [`ANYCAST`].
pub fn anycast_route(pes: &[u8]) -> String {
    let via: Vec<_> = pes.iter().map(|pe| vtep(*pe).to_string()).collect();
    format!("\n[[route]]\nprefix = '{ANYCAST}/32'\nvia = {via:?}\n")
}

/// PEs 1 and 2 with `lan` on a segment, and PE 9 without.
pub fn three_pes(common: &str, segment_keys: &str) -> Fabric {
    let leaf = common.to_owned() + &on_es1(segment_keys);
    Fabric::new(&[(1, &leaf), (2, &leaf), (INGRESS, common)])
}

pub fn mac(host: u8) -> Mac {
    Mac([2, 0xaa, 0, 0, 0, host])
}

pub fn addresses(host: u8) -> [IpAddr; 2] {
    [ip(&format!("198.51.100.{host}")), ip(&format!("2001:db8:100::{host:x}"))]
}

pub fn udp(macs: [Mac; 2], [from, to]: [IpAddr; 2], flow: u16) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2(macs[0].0, macs[1].0);
    let packet = match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), 64),
        _ => panic!("{from} cannot send to {to}"),
    };
    let mut frame = Vec::new();
    packet.udp(1024 + flow, PORT).write(&mut frame, &PAYLOAD).unwrap();
    frame
}

/// A frame of a flow. Odd flows are IPv6.
pub fn frame(from: u8, to: Mac, flow: u16) -> Vec<u8> {
    let version = usize::from(flow % 2);
    udp([mac(from), to], [addresses(from)[version], addresses(200)[version]], flow)
}

/// A packet that comes in on a PE's [`branch`].
pub fn routed(pe: u8, to: IpAddr, flow: u16) -> Vec<u8> {
    let from = if to.is_ipv4() { format!("172.17.{pe}.2") } else { format!("fd01:{pe}::2") };
    tagged(udp([mac(250), GATEWAY], [ip(&from), to], flow), &[20])
}

fn arp(operation: ArpOperation, from: (Mac, Ipv4Addr), target: Ipv4Addr) -> Vec<u8> {
    let (sender_mac, sender_ipv4, target_ipv4) = (from.0.0, from.1.octets(), target.octets());
    let arp =
        ArpEthIpv4Packet { operation, sender_mac, sender_ipv4, target_mac: [0; 6], target_ipv4 };
    [&[0xff; 6][..], &sender_mac, &[8, 6], &arp.to_bytes(), &[0; 18]].concat()
}

/// An ARP request or a neighbour solicitation, to everyone.
pub fn question(from: Mac, asker: IpAddr, target: IpAddr) -> Vec<u8> {
    match (asker, target) {
        (IpAddr::V4(asker), IpAddr::V4(target)) => {
            arp(ArpOperation::REQUEST, (from, asker), target)
        }
        (IpAddr::V6(asker), IpAddr::V6(target)) => {
            let [.., a, b, c] = target.octets();
            let group = [0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, a, b, c];
            let option =
                if asker.is_unspecified() { Vec::new() } else { [&[1, 1], &from.0[..]].concat() };
            let mut frame = Vec::new();
            PacketBuilder::ethernet2(from.0, [0x33, 0x33, 0xff, a, b, c])
                .ipv6(asker.octets(), group, 255)
                .icmpv6_raw(135, 0, [0; 4])
                .write(&mut frame, &[&target.octets()[..], &option].concat())
                .unwrap();
            frame
        }
        _ => panic!("{asker} cannot ask for {target}"),
    }
}

/// A gratuitous ARP or an unsolicited neighbour advertisement.
pub fn announcement(from: Mac, address: IpAddr) -> Vec<u8> {
    let IpAddr::V6(v6) = address else { return question(from, address, address) };
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(from.0, [0x33, 0x33, 0, 0, 0, 1])
        .ipv6(v6.octets(), [0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1], 255)
        .icmpv6_raw(136, 0, [0x20, 0, 0, 0])
        .write(&mut frame, &[&v6.octets()[..], &[2, 1], &from.0].concat())
        .unwrap();
    frame
}

/// A tunnel packet on the core.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Leg {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    /// The VNI, or the label stack.
    pub labels: Vec<u32>,
    pub inner: Vec<u8>,
}

/// All that came of one frame.
#[derive(Debug, Default)]
pub struct Journey {
    /// The frames toward hosts, without their tags, sorted.
    pub frames: Vec<(u8, String, Vec<u8>)>,
    pub legs: Vec<Leg>,
}

impl Journey {
    /// Where frames came out.
    pub fn exits(&self) -> Vec<(u8, &str)> {
        self.frames.iter().map(|(pe, port, _)| (*pe, port.as_str())).collect()
    }

    /// The last bytes of each tunnel's ends.
    pub fn hops(&self) -> Vec<(u8, u8)> {
        self.legs.iter().map(|leg| (leg.source.octets()[3], leg.destination.octets()[3])).collect()
    }
}

fn leg(bytes: &[u8]) -> Option<Leg> {
    let packet = SlicedPacket::from_ethernet(bytes).unwrap();
    let (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp))) = (packet.net, packet.transport)
    else {
        return None;
    };
    let header = ip.header().to_header();
    assert_eq!(header.header_checksum, header.calc_header_checksum());
    let words = udp.payload().as_chunks().0.iter().map(|word| u32::from_be_bytes(*word));
    let (labels, length): (Vec<_>, _) = match udp.destination_port() {
        4789 => (words.skip(1).take(1).map(|word| word >> 8).collect(), 2),
        _ => {
            let count = words.clone().position(|entry| entry & 0x100 != 0).unwrap() + 1;
            (words.take(count).map(|entry| entry >> 12).collect(), count)
        }
    };
    let (source, destination) = (header.source.into(), header.destination.into());
    Some(Leg { source, destination, labels, inner: udp.payload()[4 * length..].into() })
}

impl Fabric {
    /// Sends a frame on a circuit. One that has no tag gets that of the circuit.
    pub fn bridge(&mut self, pe: u8, port: &str, frame: &[u8]) -> Journey {
        let vlans: &[u16] = if port == DESK && frame[12] != 0x81 { &[10] } else { &[] };
        let mut journey = Journey::default();
        for (pe, port, mut bytes) in self.send(pe, port, &tagged(frame.into(), vlans)) {
            if port == "core" || port == "spare" {
                journey.legs.extend(leg(&bytes));
                continue;
            }
            assert_eq!(bytes[12] == 0x81, port == DESK, "only `office` has tags");
            bytes.drain(12..if port == DESK { 16 } else { 12 });
            journey.frames.push((pe, port, bytes));
        }
        journey.frames.sort();
        journey
    }

    /// Has a host announce both its addresses.
    pub fn arrive(&mut self, pe: u8, port: &str, host: u8) {
        for address in addresses(host) {
            self.bridge(pe, port, &announcement(mac(host), address));
        }
    }

    /// The different ways that flows take: the tunnels' ends, and the exits.
    pub fn ways(&mut self, pe: u8, port: &str, frame: impl Fn(u16) -> Vec<u8>) -> Vec<String> {
        let way = |flow| {
            let mut journey = self.bridge(pe, port, &frame(flow));
            // A gateway may be asking for its hosts meanwhile.
            journey.frames.retain(|(.., frame)| frame.ends_with(&PAYLOAD));
            journey.legs.retain(|leg| leg.inner.ends_with(&PAYLOAD));
            let hops = journey.hops().into_iter().map(|(from, to)| format!("{from}>{to}"));
            let exits = journey.exits().into_iter().map(|(pe, port)| format!("{pe}:{port}"));
            hops.chain(exits).collect::<Vec<_>>().join(" ")
        };
        (0..32).map(way).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    /// The same for frames from a host at a PE's desk to another host.
    pub fn ways_to(&mut self, pe: u8, host: u8) -> Vec<String> {
        self.ways(pe, DESK, |flow| frame(100 + pe, mac(host), flow))
    }

    /// The same for packets from a PE's branch.
    pub fn routed_ways(&mut self, pe: u8, to: IpAddr) -> Vec<String> {
        self.ways(pe, DESK, |flow| routed(pe, to, flow))
    }

    /// A PE's RT-2 routes for a host, with the one for its MAC alone first.
    pub fn routes_for(&self, pe: u8, host: u8) -> Vec<Route> {
        let mut routes = self.advertised(pe);
        routes.retain(|it| matches!(it.nlri, Nlri::MacIp { mac: other, .. } if other == mac(host)));
        routes
    }
}

impl Pe {
    pub fn station(&self, host: u8) -> Option<MacAddress> {
        self.show(Topic::Macs).into_iter().find_map(|row| match row {
            Row::Macs(row) if row.mac == mac(host) => Some(row),
            _ => None,
        })
    }

    pub fn state_of(&self, host: u8) -> String {
        self.station(host).map(|row| row.state).unwrap_or_default()
    }
}

fn in_web(pe: u8, nlri: Nlri) -> Route {
    let communities =
        [Community::RouteTarget(target(10)), Community::Encapsulation(TunnelType::VXLAN)];
    Route { nlri, attributes: Attributes::local(vtep(pe).into(), communities) }
}

pub fn mac_route(pe: u8, mac: Mac, ip: Option<IpAddr>, esi: Esi) -> Route {
    in_web(pe, Nlri::MacIp { rd: rd(pe, 10), esi, tag: 0, mac, ip, label1: 10010, label2: None })
}

pub fn rt3(pe: u8) -> Route {
    in_web(pe, Nlri::InclusiveMulticast { rd: rd(pe, 10), tag: 0, originator: vtep(pe).into() })
        .edit(|it| it.pmsi = Some(Pmsi::ingress_replication(10010, vtep(pe).into())))
}

pub fn ethernet_per_es(pe: u8, esi: Esi) -> Route {
    per_es(pe, esi).targets(&[10]).rd(rd(pe, 11))
}

pub fn ethernet_per_evi(pe: u8, esi: Esi) -> Route {
    in_web(pe, Nlri::AutoDiscovery { rd: rd(pe, 10), esi, tag: 0, label: 10010 })
}

impl Route {
    pub fn sequence(self, sequence: u32) -> Self {
        self.with(Community::MacMobility(MacMobility { sticky: false, sequence }))
    }

    pub fn ending_at(self, address: Ipv4Addr) -> Self {
        self.edit(|it| it.tunnels = vec![Tunnel::new(TunnelType::VXLAN, address.into())])
    }

    /// With the A flag, as the draft's Figure 2 draws it.
    pub fn anycast(self, address: Ipv4Addr) -> Self {
        self.with(Community::EsiLabel(EsiLabel { flags: 0b0010_0000, label: 0 })).ending_at(address)
    }

    pub fn tag(mut self, other: u32) -> Self {
        match &mut self.nlri {
            Nlri::MacIp { tag, .. }
            | Nlri::AutoDiscovery { tag, .. }
            | Nlri::InclusiveMulticast { tag, .. } => *tag = other,
            nlri => panic!("{nlri:?}"),
        }
        self
    }
}
