//! Answering packets with ICMP: from which address, how often, and by which way.

use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::{Arrival, Injection, Purpose, Source};
use plait_link::RateLimit;
use plait_link::icmp::{self, ErrorKind};
use plait_net::wire::{IpPacket, protocol};
use plait_net::{IpNet, is_link_local};

use crate::{Action, Engine};

/// A tenth of a second's worth may leave at once.
pub fn rate_limit(config: &Config) -> RateLimit {
    RateLimit::new(config.icmp.rate, config.icmp.rate.div_ceil(10))
}

impl Engine {
    pub(crate) fn answer(
        &mut self,
        now: Instant,
        purpose: Purpose,
        bytes: &[u8],
        arrival: Arrival,
    ) {
        match purpose {
            Purpose::TimeExceeded => self.send_error(now, ErrorKind::TimeExceeded, bytes, arrival),
            Purpose::Unreachable => self.send_error(now, ErrorKind::NetUnreachable, bytes, arrival),
            Purpose::TooBig(mtu) => self.send_error(now, ErrorKind::TooBig { mtu }, bytes, arrival),
            _ => self.answer_local(now, bytes, arrival),
        }
    }

    fn answer_local(&mut self, now: Instant, bytes: &[u8], arrival: Arrival) {
        let Some(packet) = IpPacket::parse(bytes) else { return };
        let kind = match packet.protocol {
            protocol::ICMP | protocol::ICMPV6 => {
                let outcome = icmp::echo_reply(&packet)
                    .map(|reply| self.send_icmp(now, "echo-reply", reply, &packet, arrival));
                return self.count_ignored(outcome);
            }
            protocol::TCP | protocol::UDP => ErrorKind::PortUnreachable,
            _ => ErrorKind::ProtocolUnreachable,
        };
        self.count("drops", "no-listener");
        if let Some(error) = icmp::error(kind, packet.destination, &packet) {
            self.send_icmp(now, name(kind), error, &packet, arrival);
        }
    }

    pub(crate) fn send_error(
        &mut self,
        now: Instant,
        kind: ErrorKind,
        bytes: &[u8],
        arrival: Arrival,
    ) {
        let Some(packet) = IpPacket::parse(bytes) else { return };
        let Some(source) = self.source_for(packet.source, arrival) else {
            return self.count("icmp", "no-source-address");
        };
        if let Some(error) = icmp::error(kind, source, &packet) {
            self.send_icmp(now, name(kind), error, &packet, arrival);
        }
    }

    /// An address of the interface that the packet came in on, or else of its VRF. One of the
    /// underlay is never shown to a tenant.
    fn source_for(&self, sender: IpAddr, arrival: Arrival) -> Option<IpAddr> {
        let ingress = arrival
            .interface
            .map(|id| &self.config.interfaces[id.index()])
            .filter(|interface| interface.vrf == arrival.vrf);
        let interfaces = ingress
            .into_iter()
            .chain(self.config.interfaces_in(arrival.vrf).map(|(_, interface)| interface));
        let addresses = interfaces.flat_map(|interface| &interface.addresses).map(IpNet::addr);
        let mut addresses = addresses.chain(self.config.loopbacks(arrival.vrf));
        addresses.find(|address| address.is_ipv6() == sender.is_ipv6() && !is_link_local(*address))
    }

    fn send_icmp(
        &mut self,
        now: Instant,
        name: &'static str,
        message: Vec<u8>,
        cause: &IpPacket<'_>,
        arrival: Arrival,
    ) {
        if !self.icmp_limits[arrival.vrf.index()].allow(now) {
            return self.count("icmp", "rate-limited");
        }
        self.count("icmp", name);
        let own = Arrival::own(arrival.vrf);
        match arrival.interface.filter(|_| is_link_local(cause.source)) {
            Some(interface) => self.await_neighbor(now, interface, cause.source, &message, own),
            None => self.actions.push_back(Action::Send(
                Source::Control,
                message,
                Injection::Routed(own),
            )),
        }
    }
}

fn name(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::TimeExceeded => "time-exceeded",
        ErrorKind::TooBig { .. } => "too-big",
        _ => "unreachable",
    }
}
