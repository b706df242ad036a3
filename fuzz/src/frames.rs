//! Good frames of each protocol, as the stations around a PE send them.

use std::net::IpAddr;

use etherparse::{IpNumber, PacketBuilder};
use plait_net::wire::{IpPacket, protocol};
use plait_net::{Mac, octets};

use crate::mend::{self, word};
use crate::router::{CORE, GUEST, LAG, LAN, OFFICE, RACK, port_mac};

/// A port, and a frame for it.
pub type OnPort = (u8, Vec<u8>);

const GROUPS: [&str; 2] = ["239.1.1.1", "ff0e::1"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Lacp,
    Neighbors,
    Multicast,
    Bfd,
}

impl Protocol {
    pub fn of(frame: &[u8]) -> Option<Self> {
        let ip = match mend::payload(frame)? {
            (0x8809, _) => return Some(Self::Lacp),
            (0x0806, _) => return Some(Self::Neighbors),
            (_, at) => IpPacket::parse(&frame[at..])?,
        };
        match (ip.protocol, ip.payload) {
            (protocol::ICMPV6, [133..=137, ..]) => Some(Self::Neighbors),
            (protocol::IGMP, _) | (protocol::ICMPV6, [130..=132 | 143, ..]) => {
                Some(Self::Multicast)
            }
            (protocol::UDP, udp) if matches!(word(udp, 2)?, 3784 | 4784) => Some(Self::Bfd),
            _ => None,
        }
    }
}

/// A host, and the PE's addresses on its link.
struct Station {
    port: u8,
    vlan: Option<u16>,
    mac: [u8; 6],
    address: IpAddr,
    gateway: IpAddr,
    gateway_mac: Mac,
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// The stations of a PE. `macs` gives an interface's MAC by its name.
pub struct Stations {
    pe: u8,
    all: Vec<Station>,
}

impl Stations {
    pub fn new(pe: u8, macs: impl Fn(&str) -> Mac) -> Self {
        let (other, office) = (3 - pe, [format!("172.16.{pe}."), format!("fd00:{pe}::")]);
        let [core, lan, rack] =
            [["192.0.2.", "fd99::"], ["10.3.0.", "fd03::"], ["10.5.0.", "fd05::"]]
                .map(|subnets| subnets.map(String::from));
        let links = [
            ("core0", CORE, None, &core, pe, 9),
            ("core0", CORE, None, &core, pe, other),
            ("office0", OFFICE, None, &office, 1, 9),
            ("office7", OFFICE, Some(7), &office, 1, 9),
            ("guest0", GUEST, None, &office, 1, 9),
            ("lan0", LAN, None, &lan, 1, 10 + pe),
            ("staff", RACK, None, &rack, 1, 10 + pe),
            ("staff", OFFICE, Some(10), &rack, 1, 20 + pe),
        ];
        let stations = links.into_iter().flat_map(|(name, port, vlan, subnets, gateway, host)| {
            subnets.each_ref().map(|subnet| Station {
                port,
                vlan,
                mac: if host == other {
                    port_mac(other, CORE).0
                } else {
                    [2, 0xaa, 0, 0, port, host]
                },
                address: ip(&format!("{subnet}{host}")),
                gateway: ip(&format!("{subnet}{gateway}")),
                gateway_mac: macs(name),
            })
        });
        Self { pe, all: stations.collect() }
    }

    fn on(&self, ports: &'static [u8]) -> impl Iterator<Item = &Station> {
        self.all.iter().filter(|it| ports.contains(&it.port) && it.vlan.is_none())
    }

    /// A question for the gateway from each station, which makes it known.
    pub fn greetings(&self) -> Vec<OnPort> {
        self.all.iter().map(|it| it.neighbor(true)).collect()
    }

    pub fn of(&self, protocol: Protocol) -> Vec<OnPort> {
        match protocol {
            Protocol::Lacp => self.lacp(),
            Protocol::Neighbors => {
                self.all.iter().flat_map(|it| [it.neighbor(true), it.neighbor(false)]).collect()
            }
            Protocol::Multicast => self.on(&[LAN, OFFICE]).flat_map(Station::memberships).collect(),
            Protocol::Bfd => self.on(&[OFFICE]).map(Station::bfd).collect(),
        }
    }

    /// Packets for the gateway, the other PE's hosts, a group and nobody, and frames to flood.
    pub fn traffic(&self) -> Vec<OnPort> {
        let other = 3 - self.pe;
        let far = [format!("172.16.{other}.9"), format!("fd00:{other}::9")];
        let [lan, rack] =
            [3, 5].map(|net| [format!("10.{net}.0.1{other}"), format!("fd0{net}::1{other}")]);
        let fixed = [GROUPS, ["10.99.0.1", "fd77::1"]].map(|it| it.map(String::from));
        let mut frames = Vec::new();
        for station in self.all.iter().filter(|it| it.port != CORE) {
            let version = usize::from(station.address.is_ipv6());
            let (kind, echo) = [(protocol::ICMP, 8), (protocol::ICMPV6, 128)][version];
            frames.push(station.packet(station.gateway, 64, kind, &[echo, 0, 0, 0, 0, 1, 0, 1]));
            for (nth, to) in [&far, &lan, &rack].into_iter().chain(&fixed).enumerate() {
                let length = if nth % 3 == 0 { 300 } else { 18 };
                frames.push(station.datagram(ip(&to[version]), 64, 9, &vec![0; length]));
            }
        }
        for (port, vlan) in [(OFFICE, 10), (OFFICE, 20), (LAN, 20)] {
            let rest = [2, 0xaa, 0, self.pe, port, vlan, 0x81, 0, 0, vlan, 0x88, 0xb5];
            frames.push((port, [&[0xff; 6][..], &rest, &[0; 46]].concat()));
        }
        frames
    }

    /// A partner that knows us and is in sync, and a marker.
    fn lacp(&self) -> Vec<OnPort> {
        let end = |kind, system: [u8; 6], port: u8| {
            [&[kind, 20, 0x80, 0][..], &system, &[0, 1, 0x80, 0, 0x20, port, 0x3f, 0, 0, 0]]
                .concat()
        };
        let (actor, partner) =
            (end(1, [2, 0xaa, 0, 0, 0, 1], 1), end(2, [2, 0, 0, 0, 1, 1], 16 * self.pe));
        let pdus = [[&[1, 1][..], &actor, &partner, &[3, 16]].concat(), vec![2, 1, 1, 16]];
        let frame = |mut pdu: Vec<u8>| {
            pdu.resize(110, 0);
            (LAG, [&[1, 0x80, 0xc2, 0, 0, 2, 2, 0xaa, 0, 0, 0, 1, 0x88, 9][..], &pdu].concat())
        };
        pdus.map(frame).into()
    }
}

impl Station {
    fn frame(&self, mut frame: Vec<u8>) -> OnPort {
        if let Some(vlan) = self.vlan {
            frame.splice(12..12, [[0x81, 0], vlan.to_be_bytes()].concat());
        }
        mend::frame(&mut frame);
        (self.port, frame)
    }

    fn packet(&self, to: IpAddr, ttl: u8, kind: u8, payload: &[u8]) -> OnPort {
        let mac = if to.is_multicast() { Mac::for_multicast(to) } else { self.gateway_mac };
        let is_mld = kind == protocol::ICMPV6 && ttl == 1;
        let ethernet = PacketBuilder::ethernet2(self.mac, mac.0);
        let builder = match (if is_mld { ip("fe80::9") } else { self.address }, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), ttl),
            (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), ttl),
            _ => unreachable!("a station keeps to its IP version"),
        };
        let mut frame = Vec::new();
        builder.write(&mut frame, IpNumber(kind), payload).unwrap();
        self.frame(frame)
    }

    fn datagram(&self, to: IpAddr, ttl: u8, port: u16, payload: &[u8]) -> OnPort {
        let datagram = [&[0xc0, 0][..], &port.to_be_bytes(), &[0; 4], payload].concat();
        self.packet(to, ttl, protocol::UDP, &datagram)
    }

    fn neighbor(&self, asks: bool) -> OnPort {
        let (own, gateway) = (octets(self.address), octets(self.gateway));
        if self.address.is_ipv4() {
            let head = [8, 6, 0, 1, 8, 0, 6, 4, 0, if asks { 1 } else { 2 }];
            let to = &self.gateway_mac.0[..];
            return self.frame([to, &self.mac, &head, &self.mac, &own, to, &gateway].concat());
        }
        let message = match asks {
            true => [&[135, 0, 0, 0, 0, 0, 0, 0][..], &gateway, &[1, 1], &self.mac].concat(),
            false => [&[136, 0, 0, 0, 0x60, 0, 0, 0][..], &own, &[2, 1], &self.mac].concat(),
        };
        self.packet(self.gateway, 255, protocol::ICMPV6, &message)
    }

    /// Joins, a query, and leaves, in both versions of the protocol.
    fn memberships(&self) -> Vec<OnPort> {
        let version = usize::from(self.address.is_ipv6());
        let (group, source) = (ip(GROUPS[version]), octets(self.address));
        let (kind, reports, [report, join, query, leave]) = [
            (protocol::IGMP, "224.0.0.22", [0x22, 0x16, 0x11, 0x17]),
            (protocol::ICMPV6, "ff02::16", [143, 131, 130, 132]),
        ][version];
        let record = |change, count| {
            let head = [report, 0, 0, 0, 0, 0, 0, 1, change, 0, 0, count];
            let message = [&head[..], &octets(group), &source.repeat(count.into())].concat();
            self.packet(ip(reports), 1, kind, &message)
        };
        let older = |code| {
            let message = [&[code, 0, 0, 0][..], &vec![0; 4 * version], &octets(group)].concat();
            self.packet(group, 1, kind, &message)
        };
        vec![record(4, 0), record(5, 1), older(join), older(query), record(6, 1), older(leave)]
    }

    /// A session that is down, and wants to come up.
    fn bfd(&self) -> OnPort {
        let words = [0x2040_0318_u32, 7, 0, 1_000_000, 300_000, 0].map(u32::to_be_bytes);
        self.datagram(self.gateway, 255, 3784, words.as_flattened())
    }
}
