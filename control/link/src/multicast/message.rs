//! IGMP and MLD messages (RFC 3376 4 and 7, RFC 3810 5 and 8).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use plait_config::Multicast;
use plait_net::checksum::Sum;
use plait_net::wire::{IpPacket, Ipv4Header, protocol};
use plait_net::{Channel, Mac, address_from, is_link_local, octets};
use zerocopy::IntoBytes;

use crate::Ignored;
use crate::icmp::message as icmp;

const IGMP_QUERY: u8 = 0x11;
const MLD_QUERY: u8 = 130;
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
const NETWORK_CONTROL: u8 = 0xc0;

pub enum Message {
    Query { from: IpAddr },
    Report(Vec<Record>),
}

pub struct Record {
    pub group: IpAddr,
    pub change: Change,
    pub sources: Vec<IpAddr>,
    /// Whether it stands for a message of IGMPv2 or MLDv1.
    pub is_older: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// These sources are wanted.
    Allow,
    /// These are no longer.
    Block,
    /// Only these are.
    Include,
    /// All but these are.
    Exclude,
}

pub fn read(bytes: &[u8]) -> Result<Message, Ignored> {
    let packet = IpPacket::parse(bytes).ok_or(Ignored::Malformed)?;
    let (from, payload) = (packet.source, packet.payload);
    let width = if from.is_ipv4() {
        Ignored::Unsupported.unless(packet.protocol == protocol::IGMP)?;
        Ignored::Fragment.unless(packet.fragment_offset.is_none())?;
        Ignored::BadChecksum
            .unless(icmp::has_valid_header(&packet) && Sum::of(payload).is_valid())?;
        4
    } else {
        icmp::read(&packet)?;
        Ignored::OffLink.unless(is_link_local(from))?;
        16
    };
    Ignored::BadHopLimit.unless(packet.ttl == 1)?;
    let (&[kind, .., high, low], rest) =
        payload.split_first_chunk::<8>().ok_or(Ignored::Malformed)?;
    let older = |change| {
        let group = address(&mut if width == 4 { &payload[4..] } else { rest }, width)?;
        Some(vec![Record { group, change, sources: Vec::new(), is_older: true }])
    };
    let records = match (width, kind) {
        (4, IGMP_QUERY) | (16, MLD_QUERY) => return Ok(Message::Query { from }),
        (4, 0x16) | (16, 131) => older(Change::Exclude),
        (4, 0x17) | (16, 132) => older(Change::Include),
        (4, 0x22) | (16, 143) => records(rest, u16::from_be_bytes([high, low]), width),
        _ => return Err(Ignored::Unsupported),
    };
    records.map(Message::Report).ok_or(Ignored::Malformed)
}

/// Records of an unknown type are left out.
fn records(mut bytes: &[u8], count: u16, width: usize) -> Option<Vec<Record>> {
    let mut records = Vec::new();
    for _ in 0..count {
        let &[kind, words, high, low] = bytes.split_off(..4)? else { return None };
        let group = address(&mut bytes, width)?;
        let sources = (0..u16::from_be_bytes([high, low])).map(|_| address(&mut bytes, width));
        let sources = sources.collect::<Option<_>>()?;
        bytes.split_off(..4 * usize::from(words))?;
        let change = match kind {
            1 | 5 => Change::Allow,
            2 | 4 => Change::Exclude,
            3 => Change::Include,
            6 => Change::Block,
            _ => continue,
        };
        records.push(Record { group, change, sources, is_older: false });
    }
    Some(records)
}

fn address(bytes: &mut &[u8], width: usize) -> Option<IpAddr> {
    address_from(bytes.split_off(..width)?)
}

/// A query of the latest version, which older hosts answer too: its Ethernet destination and its IP
/// packet. Without a channel it is a general one.
pub fn query(
    settings: &Multicast,
    from: IpAddr,
    channel: Option<Channel>,
    response_time: Duration,
) -> (Mac, Vec<u8>) {
    let (group, source) = (channel.map(|it| it.group), channel.and_then(|it| it.source));
    let interval = code(settings.query_interval.as_secs() as u32, 4) as u8;
    let mut body = group.map_or(vec![0; octets(from).len()], octets);
    body.extend([settings.robustness, interval, 0, source.is_some().into()]);
    body.extend(source.into_iter().flat_map(octets));
    let milliseconds = response_time.as_millis() as u32;
    match from {
        IpAddr::V4(from) => {
            let to = if let Some(IpAddr::V4(group)) = group {
                group
            } else {
                Ipv4Addr::new(224, 0, 0, 1)
            };
            (
                Mac::for_multicast(to.into()),
                igmp(from, to, code(milliseconds / 100, 4) as u8, &body),
            )
        }
        IpAddr::V6(from) => {
            let all_nodes = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
            let to = if let Some(IpAddr::V6(group)) = group { group } else { all_nodes };
            let word = (code(milliseconds, 12) << 16).to_be_bytes();
            let message = icmp::Message { kind: MLD_QUERY, code: 0, word, body: &body };
            (Mac::for_multicast(to.into()), message.in_ipv6_with_alert(from, to))
        }
    }
}

fn igmp(from: Ipv4Addr, to: Ipv4Addr, response_code: u8, body: &[u8]) -> Vec<u8> {
    let start = [IGMP_QUERY, response_code];
    let length = Ipv4Header::LEN + ROUTER_ALERT.len() + 4 + body.len();
    let mut header = Ipv4Header::new(from, to, protocol::IGMP, 1, length as u16);
    (header.version_length, header.traffic_class) = (0x46, NETWORK_CONTROL);
    header.seal(&ROUTER_ALERT);
    [header.as_bytes(), &ROUTER_ALERT, &start, &Sum::of(&start).bytes(body).checksum(), body]
        .concat()
}

/// A time as it is if that fits, and else as a floating-point number.
fn code(value: u32, mantissa_bits: u32) -> u32 {
    let marker = 1 << (mantissa_bits + 3);
    if value < marker {
        return value;
    }
    let exponent = value.ilog2() - mantissa_bits - 3;
    marker | exponent << mantissa_bits | value >> (exponent + 3) & ((1 << mantissa_bits) - 1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn long_times_are_coded_as_rfc_3376_4_1_1_says() {
        assert_eq!([127, 128, 3584, 31_744].map(|it| super::code(it, 4)), [127, 0x80, 0xcc, 0xff]);
        assert_eq!([32_767, 65_536].map(|it| super::code(it, 12)), [32_767, 0x9000]);
    }
}
