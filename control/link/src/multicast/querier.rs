//! When an interface sends general queries (RFC 3376 6.6.2 and 8, RFC 3810 7.6.2 and 9).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_config::Multicast;

/// The most time that hosts get to answer while we may be missing some of them.
const PROMPT_RESPONSE: Duration = Duration::from_secs(2);

/// An interface with receivers on it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    /// What its queries come from: an IPv4 address, a link-local IPv6 one, or one of each.
    pub addresses: Vec<IpAddr>,
    /// Whether other PEs share it, so that a leave must reach them.
    pub is_on_segment: bool,
}

#[derive(Clone)]
pub struct Querier {
    pub interface: Interface,
    pub entries: u32,
    /// `None` while the interface is down.
    pub due: Option<Instant>,
    startup_left: u8,
    sent_at: Option<Instant>,
    /// For IPv4 and IPv6, until when a router with a lower address is the querier.
    silenced: [Option<Instant>; 2],
}

impl Querier {
    pub fn new(interface: Interface) -> Self {
        Self {
            interface,
            entries: 0,
            due: None,
            startup_left: 0,
            sent_at: None,
            silenced: [None; 2],
        }
    }

    /// Ours of another's IP version.
    pub fn address(&self, like: IpAddr) -> Option<IpAddr> {
        self.interface.addresses.iter().copied().find(|own| own.is_ipv6() == like.is_ipv6())
    }

    pub fn set_up(&mut self, now: Instant, settings: &Multicast, is_up: bool) {
        (self.due, self.startup_left) = (is_up.then_some(now), settings.robustness);
        self.silenced = [None; 2];
    }

    /// Brings the next query forward, but not into the time for answering the last.
    pub fn hurry(&mut self, now: Instant) {
        let soonest = self.sent_at.map_or(now, |last| now.max(last + PROMPT_RESPONSE));
        self.due = self.due.map(|due| due.min(soonest));
        self.startup_left = self.startup_left.max(1);
    }

    /// A snooping switch's query, from 0.0.0.0, takes no part in the election.
    pub fn hear_query(&mut self, now: Instant, settings: &Multicast, from: IpAddr) {
        if !from.is_unspecified() && self.address(from).is_some_and(|own| from < own) {
            let time =
                settings.query_interval * settings.robustness.into() + settings.response_time / 2;
            self.silenced[usize::from(from.is_ipv6())] = Some(now + time);
        }
    }

    /// The addresses to send a query from now, and the time that hosts get to answer.
    pub fn query(&mut self, now: Instant, settings: &Multicast) -> (Vec<IpAddr>, Duration) {
        let most = if self.startup_left > 0 { PROMPT_RESPONSE } else { Duration::MAX };
        self.startup_left = self.startup_left.saturating_sub(1);
        let gap = settings.query_interval / if self.startup_left > 0 { 4 } else { 1 };
        (self.due, self.sent_at) = (Some(now + gap), Some(now));
        let is_querier =
            |own: &IpAddr| self.silenced[usize::from(own.is_ipv6())].is_none_or(|end| end <= now);
        let addresses = self.interface.addresses.iter().copied().filter(is_querier);
        (addresses.collect(), settings.response_time.min(most))
    }
}
