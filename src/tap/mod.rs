//! `plait trace` and `plait capture`, and how both choose their packets.

pub mod capture;
mod pcapng;
pub mod trace;

use std::path::Path;

use anyhow::anyhow;
use clap::Args;
use plait_api::{ClientError, PacketFilter, Request, Row, Selection, TapStatus};

#[derive(Args)]
struct Select {
    /// A port, bundle, interface or circuit [default: every port]
    #[arg(short, long, value_name = "NAME")]
    interface: Option<String>,
    /// Apply the filter to what a tunnel carries, in place of its outer headers
    #[arg(long)]
    inner: bool,
    /// A filter in tcpdump's syntax. It looks past VLAN tags, unless it has the word `vlan`
    filter: Vec<String>,
}

impl Select {
    fn expression(&self) -> String {
        self.filter.join(" ")
    }

    fn compile(&self, count: Option<u64>) -> anyhow::Result<Selection> {
        let filter = Some(self.expression()).filter(|text| !text.trim().is_empty());
        let filter = filter.map(|text| compile(&text, self.inner)).transpose()?;
        Ok(Selection { interface: self.interface.clone(), filter, count })
    }
}

fn compile(text: &str, inner: bool) -> anyhow::Result<PacketFilter> {
    let program = libpcap::compile(text).map_err(|fault| {
        anyhow!("cannot use the filter {text:?}: {fault}. `man pcap-filter` has the syntax")
    })?;
    let tags = text.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| word == "vlan");
    Ok(PacketFilter { program, tags, inner })
}

/// Returns once the router's tap is on, with its first status and the rows to come.
fn open(
    socket: &Path,
    request: &Request,
) -> Result<(TapStatus, impl Iterator<Item = Result<Row, ClientError>> + use<>), ClientError> {
    let mut rows = plait_api::request(socket, request)?;
    match rows.next().transpose()? {
        Some(Row::Tap(status)) => Ok((status, rows)),
        _ => Err(ClientError::Unfinished),
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{PacketBuilder, VlanId};
    use plait_dataplane::Program;

    use super::*;

    fn passes(text: &str, inner: bool, frame: &[u8]) -> bool {
        let PacketFilter { program, tags, .. } = compile(text, inner).unwrap();
        let program = Program::new(&program).unwrap();
        plait_dataplane::Filter { program, sees_tags: tags, opens_tunnels: inner.then_some(4789) }
            .accepts(frame)
    }

    /// TCP from 10.0.0.1:1000 to 10.0.0.2:22, as a frame of 54 bytes and its payload.
    fn ssh(vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
        let (ethernet, mut frame) = (PacketBuilder::ethernet2([2; 6], [4; 6]), Vec::new());
        let ip = match vlan {
            Some(id) => ethernet.single_vlan(VlanId::try_new(id).unwrap()).ipv4(
                [10, 0, 0, 1],
                [10, 0, 0, 2],
                64,
            ),
            None => ethernet.ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64),
        };
        ip.tcp(1000, 22, 7, 512).syn().write(&mut frame, payload).unwrap();
        frame
    }

    #[test]
    fn filters_mean_what_they_do_in_tcpdump() {
        let frame = ssh(None, b"SSH-2");
        for text in [
            "tcp dst port 22 and src net 10.0.0.0/31",
            "ether src 02:02:02:02:02:02 and not ether multicast",
            "tcp[tcpflags] & (tcp-syn|tcp-ack) == tcp-syn",
            "tcp[(tcp[12] >> 4) * 4 : 4] = 0x5353482d",
            "ip[2:2] - ((ip[0] & 0xf) << 2) - ((tcp[12] & 0xf0) >> 2) = 5",
            "len = 59 and greater 59 and less 59",
            "ip[8] / ip[9] = 10 and ip[8] % ip[9] = 4 and (ip[8] ^ ip[9]) = 70 and (ip[8] | 1) > ip[8]",
            "portrange 20-23",
        ] {
            assert!(passes(text, false, &frame), "{text}");
            assert!(!passes(&format!("not ({text})"), false, &frame), "not {text}");
        }
        for text in ["udp", "ip6", "host 10.0.0.3", "ether[59] >= 0", "ip[8] / ip[1] >= 1", "vlan"]
        {
            assert!(!passes(text, false, &frame), "{text}");
        }
    }

    #[test]
    fn tags_are_passed_over_unless_the_filter_speaks_of_them() {
        let frame = ssh(Some(10), &[]);
        let verdicts = ["port 22", "not port 22", "vlan 10 and port 22", "vlan 11", "not vlan"];
        assert_eq!(
            verdicts.map(|text| passes(text, false, &frame)),
            [true, false, true, false, false]
        );
    }

    #[test]
    fn inner_looks_into_every_kind_of_tunnel() {
        let (frame, label) = (ssh(None, &[]), [0, 0x10, 1, 64]);
        let outer = || PacketBuilder::ethernet2([6; 6], [8; 6]).ipv6([0x20; 16], [0x30; 16], 64);
        let udp = |port, parts: [&[u8]; 2]| {
            let mut bytes = Vec::new();
            outer().udp(50_000, port).write(&mut bytes, &parts.concat()).unwrap();
            bytes
        };
        let mut srv6 = Vec::new();
        outer().write(&mut srv6, etherparse::IpNumber::IPV4, &frame[14..]).unwrap();
        for tunnel in [
            udp(4789, [&[8, 0, 0, 0, 0, 0, 9, 0], &frame]),
            udp(6081, [&[1, 0, 0x65, 0x58, 0, 0, 9, 0, 1, 2, 3, 0], &frame]),
            udp(6635, [&label, &frame]),
            udp(6635, [&label, &frame[14..]]),
            srv6,
        ] {
            let verdicts =
                |inner| ["host 10.0.0.2 and port 22", "ip6"].map(|it| passes(it, inner, &tunnel));
            assert_eq!([verdicts(true), verdicts(false)], [[true, false], [false, true]]);
            assert!((0..tunnel.len()).all(|length| !passes("port 22", true, &tunnel[..length])));
        }
        assert!(passes("port 22", true, &frame));
    }
}
