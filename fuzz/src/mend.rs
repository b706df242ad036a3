//! Puts a frame's lengths and checksums right, which a fuzzer would seldom do by chance.

use plait_net::checksum::Sum;
use plait_net::wire::{IpPacket, ether_type, protocol};

/// A frame's Ethernet type behind any tags, and where its payload starts.
pub fn payload(frame: &[u8]) -> Option<(u16, usize)> {
    let types = (12..).step_by(4).map_while(|at| Some((word(frame, at)?, at + 2)));
    types.take(3).find(|(kind, _)| ![0x8100, 0x88a8].contains(kind))
}

pub fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn put(bytes: &mut [u8], at: usize, value: [u8; 2]) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = value;
    Some(())
}

/// Goes as far as the frame is understood.
pub fn frame(frame: &mut [u8]) -> Option<()> {
    let (kind, at) = payload(frame)?;
    [ether_type::IPV4, ether_type::IPV6].contains(&kind).then(|| packet(&mut frame[at..]))?
}

fn packet(bytes: &mut [u8]) -> Option<()> {
    let length = bytes.len() as u16;
    if bytes.first()? >> 4 == 4 {
        put(bytes, 2, length.to_be_bytes())?;
        put(bytes, 10, [0; 2])?;
        let checksum = Sum::of(bytes.get(..usize::from(bytes[0] & 15) * 4)?).checksum();
        put(bytes, 10, checksum)?;
    } else {
        put(bytes, 4, length.checked_sub(40)?.to_be_bytes())?;
    }
    let ip = IpPacket::parse(bytes)?;
    let (kind, pseudo_header, start) = (ip.protocol, ip.pseudo_header(), ip.header_len());
    let upper = &mut bytes[start..];
    let (at, sum) = match kind {
        protocol::ICMP | protocol::IGMP => (2, Sum::default()),
        protocol::ICMPV6 => (2, pseudo_header),
        protocol::IPV4 | protocol::IPV6 => return packet(upper),
        protocol::UDP => {
            put(upper, 4, (upper.len() as u16).to_be_bytes())?;
            tunnel(upper);
            (6, pseudo_header)
        }
        _ => return None,
    };
    put(upper, at, [0; 2])?;
    put(upper, at, sum.bytes(upper).udp_checksum())
}

fn tunnel(datagram: &mut [u8]) -> Option<()> {
    match word(datagram, 2)? {
        4789 | 6081 => frame(datagram.get_mut(16..)?),
        6635 if [4, 6].contains(&(datagram.get(12)? >> 4)) => packet(&mut datagram[12..]),
        6635 => frame(&mut datagram[12..]),
        _ => None,
    }
}
