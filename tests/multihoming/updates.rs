//! UPDATEs put together by hand.

use crate::frames::octets;

pub fn advertisement(next_hop: &str, route: &[u8], communities: &[[u8; 8]]) -> Vec<u8> {
    update(&[
        attribute(0x80, 14, &[&[0, 25, 70, 4][..], &octets(next_hop), &[0], route].concat()),
        attribute(0x40, 1, &[0]),
        attribute(0x40, 2, &[]),
        attribute(0x40, 5, &[0, 0, 0, 100]),
        attribute(0xc0, 16, &communities.concat()),
    ])
}

pub fn withdrawal(route: &[u8]) -> Vec<u8> {
    update(&[attribute(0x80, 15, &[&[0, 25, 70], route].concat())])
}

fn update(attributes: &[Vec<u8>]) -> Vec<u8> {
    let attributes = attributes.concat();
    let length = attributes.len() as u8;
    [&[0xff; 16][..], &[0, 23 + length, 2, 0, 0, 0, length], &attributes].concat()
}

fn attribute(flags: u8, kind: u8, value: &[u8]) -> Vec<u8> {
    [&[flags, kind, value.len() as u8], value].concat()
}

/// An RT-2 for an IPv4 host (RFC 7432 7.2).
pub fn mac_ip_route(esi: [u8; 10], tag: u32, mac: [u8; 6], address: &str, label: u8) -> Vec<u8> {
    let (rd, tag, address) = ([0, 0, 0xfd, 0xe8, 0, 0, 0, 1], tag.to_be_bytes(), octets(address));
    [&[2, 37][..], &rd, &esi, &tag, &[48], &mac, &[32], &address, &[0, 0, label]].concat()
}
