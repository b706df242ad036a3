//! Neighbour discovery messages (RFC 4861 4.3, 4.4 and 7.1).

use std::net::Ipv6Addr;

use plait_net::wire::{IpPacket, ether_type};
use plait_net::{Mac, is_unicast};

use super::event::Outgoing;
use crate::Ignored;
use crate::icmp::message::{self, Message};

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const LISTENER_REPORT: u8 = 143;

const SOURCE_LINK_LAYER: u8 = 1;
const TARGET_LINK_LAYER: u8 = 2;

const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

const HOP_LIMIT: u8 = 255;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const ALL_MLDV2_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);

/// As many as fit the smallest MTU.
pub(super) const GROUPS_IN_REPORT: usize = 60;

/// A valid message. `mac` is from its link-layer address option.
pub(super) enum Nd {
    /// `source` is `None` in duplicate address detection.
    Solicitation {
        source: Option<Ipv6Addr>,
        target: Ipv6Addr,
        mac: Option<Mac>,
        has_other_options: bool,
    },
    Advertisement {
        target: Ipv6Addr,
        mac: Option<Mac>,
        overrides: bool,
        is_router: bool,
    },
}

impl Nd {
    pub fn parse(payload: &[u8]) -> Result<Self, Ignored> {
        use std::net::IpAddr::V6;

        let packet = IpPacket::parse(payload).ok_or(Ignored::Malformed)?;
        let (V6(source), V6(destination)) = (packet.source, packet.destination) else {
            return Err(Ignored::Malformed);
        };
        // This also refuses fragments, as RFC 6980 5 demands.
        let Message { kind, code, word: [flags, ..], body } = message::read(&packet)?;
        Ignored::Unsupported.unless(matches!(kind, 133..=137))?;
        Ignored::BadHopLimit.unless(packet.ttl == HOP_LIMIT)?;
        Ignored::RouterDiscovery.unless(matches!(kind, SOLICITATION | ADVERTISEMENT))?;
        let (&target, options) = body.split_first_chunk::<16>().ok_or(Ignored::Malformed)?;
        let target = Ipv6Addr::from(target);
        Ignored::Malformed.unless(code == 0 && !target.is_multicast())?;

        if kind == SOLICITATION && source.is_unspecified() {
            let mac = link_layer_address(options, SOURCE_LINK_LAYER)?;
            Ignored::Malformed
                .unless(mac.is_none() && destination == solicited_node(destination))?;
            return Ok(Self::Solicitation {
                source: None,
                target,
                mac,
                has_other_options: !options.is_empty(),
            });
        }
        Ignored::NotUnicast.unless(is_unicast(source.into()))?;
        if kind == SOLICITATION {
            let mac = link_layer_address(options, SOURCE_LINK_LAYER)?;
            let has_other_options = options.len() > if mac.is_some() { 8 } else { 0 };
            return Ok(Self::Solicitation { source: Some(source), target, mac, has_other_options });
        }
        Ignored::Malformed.unless(!destination.is_multicast() || flags & SOLICITED == 0)?;
        let mac = link_layer_address(options, TARGET_LINK_LAYER)?;
        Ok(Self::Advertisement {
            target,
            mac,
            overrides: flags & OVERRIDE != 0,
            is_router: flags & ROUTER != 0,
        })
    }
}

/// Checks the length of every option, and finds the first address of the wanted kind.
fn link_layer_address(mut options: &[u8], wanted: u8) -> Result<Option<Mac>, Ignored> {
    let mut found = None;
    while !options.is_empty() {
        let &[kind, words @ 1..=255, ..] = options else { return Err(Ignored::Malformed) };
        let (option, rest) =
            options.split_at_checked(usize::from(words) * 8).ok_or(Ignored::Malformed)?;
        if kind == wanted {
            found.get_or_insert(Mac(option[2..].try_into().map_err(|_| Ignored::Malformed)?));
        }
        options = rest;
    }
    Ok(found)
}

/// The group that solicitations for an address go to (RFC 4291 2.7.1).
pub(super) fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    let prefix = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    Ipv6Addr::from_bits(prefix.to_bits() | address.to_bits() & 0xff_ffff)
}

/// Asks for `target`: at its `known` address, or else by multicast.
pub(super) fn solicitation(
    mac: Mac,
    source: Ipv6Addr,
    target: Ipv6Addr,
    known: Option<Mac>,
) -> Outgoing {
    let (ip, destination) = known.map_or(group(solicited_node(target)), |known| (target, known));
    let body = body(target, SOURCE_LINK_LAYER, mac);
    let message = Message { kind: SOLICITATION, code: 0, word: [0; 4], body: &body };
    outgoing(destination, message.in_ipv6(source, ip, HOP_LIMIT, 0))
}

/// Tells the `solicitor`, or else all nodes, that `target` is at `mac`.
pub(super) fn advertisement(
    mac: Mac,
    target: Ipv6Addr,
    solicitor: Option<(Ipv6Addr, Mac)>,
    is_router: bool,
) -> Outgoing {
    let flag = |flag, is_set| if is_set { flag } else { 0 };
    let flags = OVERRIDE | flag(ROUTER, is_router) | flag(SOLICITED, solicitor.is_some());
    let (ip, destination) = solicitor.unwrap_or(group(ALL_NODES));
    let body = body(target, TARGET_LINK_LAYER, mac);
    let message = Message { kind: ADVERTISEMENT, code: 0, word: [flags, 0, 0, 0], body: &body };
    outgoing(destination, message.in_ipv6(target, ip, HOP_LIMIT, 0))
}

/// Joins groups, for switches that snoop (RFC 3810 5.2).
pub(super) fn listener_report(source: Ipv6Addr, groups: &[Ipv6Addr]) -> Outgoing {
    const EXCLUDE_NO_SOURCE: [u8; 4] = [4, 0, 0, 0];
    let record = |group: &Ipv6Addr| EXCLUDE_NO_SOURCE.into_iter().chain(group.octets());
    let body: Vec<u8> = groups.iter().flat_map(record).collect();
    let word = (groups.len() as u32).to_be_bytes();
    let message = Message { kind: LISTENER_REPORT, code: 0, word, body: &body };
    let (ip, destination) = group(ALL_MLDV2_ROUTERS);
    outgoing(destination, message.in_ipv6_with_alert(source, ip))
}

fn group(address: Ipv6Addr) -> (Ipv6Addr, Mac) {
    (address, Mac::for_multicast(address.into()))
}

fn body(target: Ipv6Addr, option: u8, mac: Mac) -> Vec<u8> {
    [&target.octets()[..], &[option, 1], &mac.0].concat()
}

fn outgoing(destination: Mac, payload: Vec<u8>) -> Outgoing {
    Outgoing { destination, ether_type: ether_type::IPV6, payload }
}
