//! Settings, routes and messages that the tests share.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use plait_bgp::codec::{Item, Message, Peering, Template, Update, encode_withdrawals};
use plait_bgp::{Attributes, Caller, ExtendedCommunity, Membership, Nlri, TunnelType};
use plait_config::{Bgp, Family, Neighbor, Router};
use plait_net::{Esi, IpNet, Mac, Rd, VrfId};

pub const AS: u32 = 65000;
pub const IBGP: Peering = Peering { local_asn: AS, remote_asn: AS, four_octet_as: true };
pub const RD: Rd = Rd([0, 1, 192, 0, 2, 1, 0, 7]);
pub const ESI: Esi = Esi([0, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99]);
pub const MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn address(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, host)
}

pub fn caller(host: u8) -> Caller {
    IpAddr::from(address(host)).into()
}

pub fn bgp(neighbors: impl IntoIterator<Item = Neighbor>) -> Bgp {
    Bgp { port: 179, neighbors: neighbors.into_iter().collect(), ..Bgp::default() }
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn router(host: u8, asn: u32) -> Router {
    Router {
        id: address(host),
        asn,
        vtep: address(host).into(),
        second_vtep: None,
        mac: MAC,
        locator: None,
        is_mac_given: true,
    }
}

pub fn neighbor(host: u8, asn: u32) -> Neighbor {
    Neighbor {
        address: address(host).into(),
        vrf: VrfId::UNDERLAY,
        interface: None,
        zone: None,
        port: 179,
        asn: Some(asn),
        families: vec![Family::Evpn],
        next_hops: Vec::new(),
        source: None,
        passive: false,
        password: None,
        hold_time: Duration::from_secs(90),
        connect_retry: Duration::from_secs(10),
        max_routes: u32::MAX,
        reflector_client: false,
        ttl_security: None,
        stale_time: Duration::from_secs(360),
        extended_messages: false,
        bfd: None,
        import: None,
        export: None,
    }
}

pub fn attributes(host: u8) -> Arc<Attributes> {
    let communities = [
        ExtendedCommunity::RouteTarget("65000:100".parse().unwrap()),
        ExtendedCommunity::EviRt("65000:100".parse().unwrap()),
        ExtendedCommunity::Encapsulation(TunnelType::VXLAN),
        ExtendedCommunity::RoutersMac(MAC),
    ];
    Arc::new(Attributes::local(address(host).into(), communities))
}

pub fn prefix_with(number: u32, esi: Esi, label: u32) -> Nlri {
    let prefix = IpNet::from(IpAddr::from(Ipv4Addr::from(0x0a00_0000 + number)));
    Nlri::Prefix { rd: RD, esi, tag: 0, prefix, gateway: None, label }
}

pub fn prefix(number: u32) -> Nlri {
    prefix_with(number, ESI, 100)
}

pub fn per_es() -> Nlri {
    Nlri::AutoDiscovery { rd: RD, esi: ESI, tag: Nlri::MAX_ET, label: 0 }
}

pub fn per_evi() -> Nlri {
    Nlri::AutoDiscovery { rd: RD, esi: ESI, tag: 0, label: 100 }
}

/// One route of each type, in the order of the types.
pub fn every_type(v6: bool) -> [Nlri; 8] {
    let [host, originator, group, prefix] = match v6 {
        false => ["10.0.0.9", "192.0.2.1", "232.1.1.1", "10.1.0.0/16"],
        true => ["2001:db8::9", "2001:db8::1", "ff3e::1", "2001:db8:1::/48"],
    };
    let (rd, esi, tag, originator) = (RD, ESI, 5, ip(originator));
    let (host, prefix, flags) = (Some(ip(host)), prefix.parse().unwrap(), if v6 { 2 } else { 4 });
    let membership = Membership { tag, source: host, group: Some(ip(group)), originator };
    [
        Nlri::AutoDiscovery { rd, esi, tag, label: 101 << 4 },
        Nlri::MacIp { rd, esi, tag, mac: MAC, ip: host, label1: 102 << 4, label2: Some(103 << 4) },
        Nlri::InclusiveMulticast { rd, tag, originator },
        Nlri::Segment { rd, esi, originator },
        Nlri::Prefix { rd, esi: Esi::ZERO, tag, prefix, gateway: host, label: 105 << 4 },
        Nlri::SelectiveMulticast { rd, membership, flags },
        Nlri::JoinSync { rd, esi, membership, flags },
        Nlri::LeaveSync { rd, esi, membership, reserved: 0, max_response: 10, flags },
    ]
}

pub fn announcement(routes: impl IntoIterator<Item = Nlri>, attributes: &Attributes) -> Vec<u8> {
    let mut out = Vec::new();
    Template::new(attributes, &IBGP).unwrap().encode(routes, &mut out);
    out
}

pub fn withdrawal(routes: impl IntoIterator<Item = Nlri>) -> Vec<u8> {
    let mut out = Vec::new();
    encode_withdrawals(routes, &mut out);
    out
}

pub fn encode(message: &Message<'_>) -> Vec<u8> {
    let mut out = Vec::new();
    message.encode(&mut out);
    out
}

pub fn messages(mut stream: &[u8]) -> Vec<Message<'_>> {
    let mut messages = Vec::new();
    while !stream.is_empty() {
        let (message, length) = Message::decode(stream).unwrap().unwrap();
        messages.push(message);
        stream = &stream[length..];
    }
    messages
}

pub fn updates<'a>(stream: &'a [u8], peering: &Peering) -> Vec<Update<'a>> {
    let decode = |message| match message {
        Message::Update(body) => Some(Update::decode(body, peering).unwrap()),
        _ => None,
    };
    messages(stream).into_iter().filter_map(decode).collect()
}

pub fn items(stream: &[u8]) -> Vec<Item> {
    updates(stream, &IBGP).iter().flat_map(Update::items).collect()
}

/// Says that a test cannot run here, which under CI is a failure.
pub fn skip(need: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {need}");
    eprintln!("skipped: this test needs {need}");
}
