//! Frames put together by hand.

use std::net::Ipv4Addr;

use plait_net::Mac;

use crate::topology::GATEWAY_MAC;

pub const HOST_MAC: [u8; 6] = [2, 0, 0, 0, 0xaa, 1];

/// A frame from the host to its gateway. Of two tags, the outer is an 802.1ad one.
fn frame(vlans: &[u16], ether_type: u16, payload: &[u8]) -> Vec<u8> {
    let kinds = &[0x88a8, 0x8100][2 - vlans.len()..];
    let tags = kinds.iter().zip(vlans).flat_map(|(kind, vlan)| [*kind, *vlan]);
    let words: Vec<u8> = tags.chain([ether_type]).flat_map(u16::to_be_bytes).collect();
    [&GATEWAY_MAC.parse::<Mac>().unwrap().0[..], &HOST_MAC, &words, payload].concat()
}

pub fn octets(address: &str) -> [u8; 4] {
    address.parse::<Ipv4Addr>().unwrap().octets()
}

pub fn arp_request(vlans: &[u16], sender: &str, target: &str) -> Vec<u8> {
    let header = [0, 1, 8, 0, 6, 4, 0, 1];
    let arp = [&header[..], &HOST_MAC, &octets(sender), &[0; 6], &octets(target)];
    frame(vlans, 0x0806, &arp.concat())
}

/// An empty UDP datagram for the discard port.
pub fn datagram(vlans: &[u16], source: &str, destination: &str, ttl: u8) -> Vec<u8> {
    let start = [0x45, 0, 0, 28, 0, 0, 0, 0, ttl, 17, 0, 0];
    let mut header = [&start[..], &octets(source), &octets(destination)].concat();
    let sum: u32 = header.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum();
    header[10..12].copy_from_slice(&(!(sum % 0xffff) as u16).to_be_bytes());
    frame(vlans, 0x0800, &[&header[..], &[0, 9, 0, 9, 0, 8, 0, 0]].concat())
}
