//! Test packets, and the count of their copies.

use std::fmt;

use plait_net::Mac;

use super::Invariant;
use super::network::Network;
use super::plan::{GATEWAY, GROUPS, Host, addresses, pick};
use crate::bridging::rig::udp;
use crate::harness::{ip, ms, seconds};

#[derive(Debug, Clone, Copy)]
pub enum Target {
    Host(Host),
    /// The prefix behind a host.
    Behind(Host),
    Broadcast,
    Group,
}

#[derive(Debug, Clone)]
pub struct Probe {
    pub from: Host,
    pub target: Target,
    /// 0 for IPv4, 1 for IPv6.
    version: usize,
    /// The hosts that have got it, each with the way that its copy took.
    pub copies: Vec<(Host, String)>,
}

impl Probe {
    /// Its number is in its source port.
    fn frame(&self, number: usize) -> Vec<u8> {
        let (from, version) = (self.from, self.version);
        let (mac, to) = match self.target {
            Target::Host(to) if to.net == from.net => (to.mac(), to.addresses()),
            Target::Host(to) => (GATEWAY, to.addresses()),
            Target::Behind(to) => (GATEWAY, to.behind(7)),
            Target::Broadcast => (Mac::BROADCAST, addresses(0, from.net.subnet, 255)),
            Target::Group => (Mac::for_multicast(ip(GROUPS[version])), GROUPS.map(ip)),
        };
        udp([from.mac(), mac], [from.addresses()[version], to[version]], number as u16)
    }

    pub fn number_in(frame: &[u8]) -> usize {
        let udp = frame.last_chunk::<26>().unwrap();
        usize::from(u16::from_be_bytes([udp[0], udp[1]]) - 1024)
    }
}

impl fmt::Display for Probe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from {} to ", ["IPv4", "IPv6"][self.version], self.from)?;
        match self.target {
            Target::Host(host) => write!(f, "{host}"),
            Target::Behind(host) => write!(f, "the prefix behind {host}"),
            Target::Broadcast => write!(f, "its whole bridge"),
            Target::Group => write!(f, "a group"),
        }
    }
}

impl Network {
    /// Every kind of packet that a host can send. Some have no way to their targets.
    fn targets_of(&self, from: Host) -> Vec<Target> {
        let mut targets = Vec::new();
        let is_other = |to: &&Host| to.net.tenant == from.net.tenant && **to != from;
        for &to in self.plan.hosts.iter().filter(is_other) {
            let is_switched_by_ce = (to.site, to.net) == (from.site, from.net);
            if to.net == from.net || self.plan.has_gateway(from.net) {
                targets.extend((!is_switched_by_ce).then_some(Target::Host(to)));
                targets.extend((!to.net.is_bridge()).then_some(Target::Behind(to)));
            }
        }
        targets.extend(from.net.is_bridge().then_some(Target::Broadcast));
        targets.extend(self.plan.has_multicast(from).then_some(Target::Group));
        targets
    }

    fn send_probe(&mut self, from: Host, target: Target) {
        let probe = Probe { from, target, version: self.random.usize(..2), copies: Vec::new() };
        tracing::debug!("probe {}: {probe}", self.probes.len());
        let frame = probe.frame(self.probes.len());
        self.probes.push(probe);
        self.send_from(from, None, frame);
    }

    /// Sends a few packets, whatever state the fabric is in. Most concern a site.
    pub fn probe_at_random(&mut self, site: usize, count: usize) {
        let all = self.all_probes();
        let concerns_site = |(from, target): &(Host, Target)| match target {
            Target::Host(to) | Target::Behind(to) => to.site == site,
            Target::Broadcast | Target::Group => from.site == site,
        };
        let near = Vec::from_iter(all.iter().copied().filter(concerns_site));
        for _ in 0..count {
            let among = if near.is_empty() || self.random.u8(..4) == 0 { &all } else { &near };
            let (from, target) = pick(&mut self.random, among);
            self.send_probe(from, target);
            self.settle();
        }
    }

    fn all_probes(&self) -> Vec<(Host, Target)> {
        let of_host = |&from: &Host| self.targets_of(from).into_iter().map(move |to| (from, to));
        self.plan.hosts.iter().flat_map(of_host).collect()
    }

    /// Has every host send every kind of packet, in any order, and counts the copies.
    pub fn check_delivery(&mut self) {
        let (first, mut all) = (self.probes.len(), self.all_probes());
        self.random.shuffle(&mut all);
        for (from, target) in all {
            self.send_probe(from, target);
            // A host that was silent has now spoken, and its routes must spread before all is quiet.
            self.run(ms(20));
        }
        self.run(seconds(4));
        for (number, probe) in self.probes.iter().enumerate().skip(first) {
            for &host in &self.plan.hosts {
                let ways = probe.copies.iter().filter(|(to, _)| *to == host).map(|(_, way)| way);
                let (ways, owed) = (Vec::from_iter(ways), self.model().owes(probe, host));
                if ways.len() != usize::from(owed) {
                    Invariant::OneCopy.fail(format_args!(
                        "{host} is owed {} of probe {number}, {probe}, and got {ways:?}",
                        u8::from(owed)
                    ));
                }
            }
        }
    }
}
