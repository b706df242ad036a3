//! The packets: each goes to a random address in a random prefix.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{
    Ethernet2Header, IpHeaders, Ipv4Header, PacketBuilder, PacketBuilderStep, UdpHeader, VlanId,
    ip_number,
};
use fastrand::Rng;
use plait_net::wire::udp_port;
use plait_net::{IpNet, Mac};
use prefix_trie::joint::JointPrefixMap;

use super::{
    ACCESS_MAC, CE_MAC, CORE_MAC, Direction, GATEWAY_MAC, ROUTER_MAC, Route, Shape, Size, Tunnel,
    VTEP, Workload,
};

pub const TTL: u8 = 64;

/// The last bytes of every frame, which no router changes.
#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    /// The frame's position in [`Frames`].
    pub number: u32,
    /// When it was sent, or zero.
    pub ticks: u64,
}

impl Stamp {
    const LEN: usize = 12;

    #[inline]
    pub fn read(frame: &[u8]) -> Option<Self> {
        let (rest, ticks) = frame.split_last_chunk()?;
        Some(Self {
            number: u32::from_le_bytes(*rest.last_chunk()?),
            ticks: u64::from_le_bytes(*ticks),
        })
    }

    #[inline]
    pub fn set_time(frame: &mut [u8], ticks: u64) {
        if let Some(field) = frame.last_chunk_mut() {
            *field = ticks.to_le_bytes();
        }
    }
}

/// What the table says of a frame, by an independent longest match.
#[derive(Debug, Clone, Copy)]
pub(super) struct Expected {
    /// The position of the longest match among the routes.
    pub route: usize,
    pub vrf: usize,
    pub segment: usize,
    pub destination: IpAddr,
    /// Of the tenant's IP packet.
    pub length: usize,
}

pub struct Frames {
    pub workload: Workload,
    bytes: Vec<u8>,
    /// Where each frame starts, and where the last one ends.
    starts: Vec<u32>,
    pub(super) expected: Vec<Expected>,
}

impl Frames {
    /// So many that those to a large table touch most of it.
    pub fn new(workload: Workload, routes: &[Route]) -> Self {
        let count = if workload.size == Size::Small {
            routes.len().next_power_of_two().max(1 << 16)
        } else {
            1 << 14
        };
        Self::with_count(workload, routes, count)
    }

    pub fn with_count(workload: Workload, routes: &[Route], count: usize) -> Self {
        let mut tables: Vec<JointPrefixMap<IpNet, usize>> =
            (0..workload.vrfs).map(|_| JointPrefixMap::new()).collect();
        for (position, route) in routes.iter().enumerate() {
            tables[route.vrf].insert(route.prefix, position);
        }
        let mut frames =
            Self { workload, bytes: Vec::new(), starts: vec![0], expected: Vec::new() };
        let mut rng = Rng::with_seed(2);
        for number in 0..count as u32 {
            let chosen = rng.usize(..routes.len());
            let Route { vrf, prefix, .. } = routes[chosen];
            let destination = address_in(prefix, rng.u128(..));
            let route = tables[vrf].get_lpm(&destination.into()).map_or(chosen, |(_, it)| *it);
            let expected = Expected {
                route,
                vrf,
                segment: routes[route].segment,
                destination,
                length: workload.frame_length(&mut rng) - Ethernet2Header::LEN,
            };
            frames.bytes.extend(workload.frame(&expected, number, rng.u16(1024..)));
            frames.starts.push(frames.bytes.len() as u32);
            frames.expected.push(expected);
        }
        frames
    }

    pub fn count(&self) -> usize {
        self.expected.len()
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        &self.bytes[self.starts[number] as usize..self.starts[number + 1] as usize]
    }

    /// The position of a frame's longest match among the routes.
    pub fn route(&self, number: usize) -> usize {
        self.expected[number].route
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        (0..self.count()).map(|number| self.get(number))
    }
}

fn address_in(prefix: IpNet, bits: u128) -> IpAddr {
    match prefix {
        IpNet::V4(v4) => (v4.addr() | v4.hostmask() & Ipv4Addr::from(bits as u32)).into(),
        IpNet::V6(v6) => (v6.addr() | v6.hostmask() & Ipv6Addr::from(bits)).into(),
    }
}

impl Workload {
    fn frame_length(&self, rng: &mut Rng) -> usize {
        match (self.size, rng.u8(0..12)) {
            (Size::Large, _) | (Size::Imix, 11) => 1500,
            (Size::Imix, 7..) => 570,
            _ if self.shape == Shape::Ipv6 => 78,
            _ => 64,
        }
    }

    fn frame(&self, expected: &Expected, number: u32, port: u16) -> Vec<u8> {
        let bridged = [Self::sender(port / 2), Self::host_mac(expected.destination)];
        let tenant = |from, to, vlan| {
            let macs = if self.shape == Shape::Macs { bridged } else { [from, to] };
            tenant_frame(expected, number, port, macs, vlan)
        };
        let (label, pe) =
            (Self::label(expected.vrf), Self::pes(expected.segment)[usize::from(port % 2)]);
        let with_vni = |first: u32| {
            let header = [first, label << 8].map(u32::to_be_bytes);
            [header.as_flattened(), &tenant(Self::pe_mac(pe), ROUTER_MAC, None)].concat()
        };
        let bare = || tenant(CE_MAC, CE_MAC, None).split_off(Ethernet2Header::LEN);
        let (tunnel_port, payload) = match (self.direction, self.tunnel) {
            (Direction::Encapsulate, _) => {
                return tenant(CE_MAC, ACCESS_MAC, self.vlan(expected.vrf));
            }
            (_, Tunnel::Vxlan) => (udp_port::VXLAN, with_vni(0x0800_0000)),
            (_, Tunnel::Geneve) => (udp_port::GENEVE, with_vni(0x6558)),
            (_, Tunnel::MplsUdp) => {
                let entry = (label << 12 | 0x100 | u32::from(TTL)).to_be_bytes();
                (udp_port::MPLS, [&entry[..], &bare()].concat())
            }
            (_, Tunnel::Srv6) => return srv6_frame(pe, label, &bare()),
        };
        let outer = PacketBuilder::ethernet2(GATEWAY_MAC.0, CORE_MAC.0).ipv4(
            pe.octets(),
            VTEP.octets(),
            TTL,
        );
        build(outer.udp(port | 0xc000, tunnel_port), &payload)
    }
}

fn srv6_frame(pe: Ipv4Addr, function: u32, packet: &[u8]) -> Vec<u8> {
    let (source, sid) = (Workload::sid(pe, 0), Workload::sid(VTEP, function));
    let protocol = if packet[0] >> 4 == 6 { ip_number::IPV6 } else { ip_number::IPV4 };
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(GATEWAY_MAC.0, CORE_MAC.0)
        .ipv6(source.octets(), sid.octets(), TTL)
        .write(&mut frame, protocol, packet)
        .expect("the payload is short enough");
    frame
}

fn tenant_frame(
    expected: &Expected,
    number: u32,
    port: u16,
    [from, to]: [Mac; 2],
    vlan: Option<u16>,
) -> Vec<u8> {
    let ip = match expected.destination {
        IpAddr::V4(to) => IpHeaders::Ipv4(
            Ipv4Header::new(0, TTL, ip_number::UDP, [100, 67, 0, 1], to.octets())
                .expect("it is empty"),
            Default::default(),
        ),
        IpAddr::V6(to) => {
            let source = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1).octets();
            IpHeaders::Ipv6(
                etherparse::Ipv6Header {
                    source,
                    destination: to.octets(),
                    hop_limit: TTL,
                    ..Default::default()
                },
                Default::default(),
            )
        }
    };
    let mut payload = vec![0; expected.length - ip.header_len() - UdpHeader::LEN];
    let stamp = payload.len() - Stamp::LEN;
    payload[stamp..][..4].copy_from_slice(&number.to_le_bytes());
    let ethernet = PacketBuilder::ethernet2(from.0, to.0);
    let ip = match vlan.and_then(|vlan| VlanId::try_new(vlan).ok()) {
        Some(vlan) => ethernet.single_vlan(vlan).ip(ip),
        None => ethernet.ip(ip),
    };
    build(ip.udp(port, 9), &payload)
}

/// Without a UDP checksum, as tunnels are sent, and so that the stamp can change.
fn build(headers: PacketBuilderStep<UdpHeader>, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    headers.write(&mut frame, payload).expect("the payload is short enough");
    let end = frame.len() - payload.len();
    frame[end - 2..end].fill(0);
    frame
}
