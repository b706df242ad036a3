//! Router advertisements, by which unnumbered BGP neighbours find each other (RFC 4861 4.2, 6.1.2
//! and 6.2). Ours offer no prefix and no default route.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use plait_net::Mac;
use plait_net::wire::IpPacket;

use crate::icmp::message::{self, Message};

const SOLICITATION: u8 = 133;
const ADVERTISEMENT: u8 = 134;
const HOP_LIMIT: u8 = 255;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const PERIOD: Duration = Duration::from_secs(10);
/// MIN_DELAY_BETWEEN_RAS.
const LEAST_GAP: Duration = Duration::from_secs(3);

/// Advertises on one link.
#[derive(Debug)]
pub struct Advertiser {
    mac: Mac,
    link_local: Ipv6Addr,
    /// `None` while the link is down.
    due: Option<Instant>,
    sent_at: Option<Instant>,
    /// The router last heard.
    heard: Option<Ipv6Addr>,
}

impl Advertiser {
    /// For a link that is down.
    pub fn new(mac: Mac, link_local: Ipv6Addr) -> Self {
        Self { mac, link_local, due: None, sent_at: None, heard: None }
    }

    /// Starts or stops advertising.
    pub fn set_up(&mut self, now: Instant, is_up: bool) {
        (self.due, self.sent_at, self.heard) = (is_up.then_some(now), None, None);
    }

    /// Takes an IPv6 packet, and returns its sender if it is a router's advertisement. A new router
    /// and a solicitation are answered soon.
    pub fn receive(&mut self, now: Instant, bytes: &[u8]) -> Option<Ipv6Addr> {
        let packet = IpPacket::parse(bytes).filter(|packet| packet.ttl == HOP_LIMIT)?;
        let IpAddr::V6(source) = packet.source else { return None };
        let router = match message::read(&packet).ok()? {
            Message { kind: SOLICITATION, code: 0, .. } => None,
            Message { kind: ADVERTISEMENT, code: 0, body, .. }
                if body.len() >= 8
                    && source.is_unicast_link_local()
                    && source != self.link_local =>
            {
                Some(source)
            }
            _ => return None,
        };
        if router.is_none_or(|router| self.heard.replace(router) != Some(router)) {
            let soonest = self.sent_at.map_or(now, |last| now.max(last + LEAST_GAP));
            self.due = self.due.map(|due| due.min(soonest));
        }
        router
    }

    /// When [`tick`](Self::tick) has something to send.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.due
    }

    /// The IPv6 packet to send now, if any, and whom it is for.
    pub fn tick(&mut self, now: Instant) -> Option<(Mac, Vec<u8>)> {
        self.due.filter(|due| *due <= now)?;
        (self.due, self.sent_at) = (Some(now + PERIOD), Some(now));
        // No timers, and then the source link-layer address option.
        let body = [&[0; 8][..], &[1, 1], &self.mac.0].concat();
        let message = Message { kind: ADVERTISEMENT, code: 0, word: [0; 4], body: &body };
        let packet = message.in_ipv6(self.link_local, ALL_NODES, HOP_LIMIT, 0);
        Some((Mac::for_multicast(ALL_NODES.into()), packet))
    }
}
