//! What hosts send: IGMP, MLD and datagrams for a group.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, PacketBuilder};
use plait_net::Mac;
pub use plait_net::octets;

use crate::harness::ip;

pub const ALLOW: u8 = 5;
pub const BLOCK: u8 = 6;
pub const TO_INCLUDE: u8 = 3;
pub const TO_EXCLUDE: u8 = 4;

pub fn igmp(from: [u8; 4], ttl: u8, mut message: Vec<u8>) -> Vec<u8> {
    let sum = Sum16BitWords::new().add_slice(&message).ones_complement();
    message[2..4].copy_from_slice(&sum.to_ne_bytes());
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0xaa, 0, 0, 0, 7], [1, 0, 0x5e, 0, 0, 22])
        .ipv4(from, [224, 0, 0, 22], ttl)
        .write(&mut frame, IpNumber(2), &message)
        .unwrap();
    frame
}

/// A host's message. `kinds` are its types in IGMP and MLD.
pub fn message(group: IpAddr, kinds: [u8; 2], word: [u8; 4], body: &[u8]) -> Vec<u8> {
    if group.is_ipv4() {
        return igmp([198, 51, 100, 7], 1, [&[kinds[0], 0, 0, 0], &word, body].concat());
    }
    let [from, to] = ["fe80::7", "ff02::16"].map(|it| octets(ip(it)).try_into().unwrap());
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0xaa, 0, 0, 0, 7], [0x33, 0x33, 0, 0, 0, 0x16])
        .ipv6(from, to, 1)
        .icmpv6_raw(kinds[1], 0, word)
        .write(&mut frame, body)
        .unwrap();
    frame
}

pub fn report(kind: u8, group: &str, sources: &[&str]) -> Vec<u8> {
    let addresses =
        [group].into_iter().chain(sources.iter().copied()).flat_map(|it| octets(ip(it)));
    let record: Vec<u8> = [kind, 0, 0, sources.len() as u8].into_iter().chain(addresses).collect();
    message(ip(group), [0x22, 143], [0, 0, 0, 1], &record)
}

pub fn join(group: &str) -> Vec<u8> {
    report(TO_EXCLUDE, group, &[])
}

pub fn older(kinds: [u8; 2], group: &str) -> Vec<u8> {
    match ip(group) {
        IpAddr::V4(v4) => message(v4.into(), kinds, v4.octets(), &[]),
        IpAddr::V6(v6) => message(v6.into(), kinds, [0; 4], &v6.octets()),
    }
}

pub fn datagram(source: &str, group: &str, ttl: u8, payload: &[u8]) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2([2, 0xcc, 0, 0, 0, 1], Mac::for_multicast(ip(group)).0);
    let packet = match (ip(source), ip(group)) {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), ttl),
        (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), ttl),
        _ => panic!("{source} cannot send to {group}"),
    };
    let mut frame = Vec::new();
    packet.udp(1024, 9).write(&mut frame, payload).unwrap();
    frame
}
