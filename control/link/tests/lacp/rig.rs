//! Aggregators, cables and a clock.

use std::time::{Duration, Instant};

use plait_config::Lacp;
use plait_link::lacp::{Aggregator, MemberStatus};
use plait_net::Mac;

/// A node and one of its members.
pub type Port = (usize, usize);

pub fn settings(system: u8, port_number: u16, fast: bool) -> Lacp {
    let system_id = Mac([2, 0, 0, 0, 0, system]);
    Lacp { system_id, system_priority: 100, key: system.into(), port_number, fast }
}

pub fn aggregator(settings: Lacp, ports: u8) -> Aggregator {
    let macs: Vec<_> = (0..ports).map(|port| Mac([2, 0, 0, 0, 1, port])).collect();
    Aggregator::new(settings, &macs)
}

pub struct Rig {
    pub nodes: Vec<Aggregator>,
    pub now: Instant,
    /// Ports whose frames are lost.
    pub muted: Vec<Port>,
    cables: Vec<[Port; 2]>,
    log: Vec<(Port, Instant)>,
}

impl Rig {
    pub fn new(nodes: impl Into<Vec<Aggregator>>) -> Self {
        Self {
            nodes: nodes.into(),
            now: Instant::now(),
            muted: vec![],
            cables: vec![],
            log: vec![],
        }
    }

    pub fn connect(&mut self, ends: [Port; 2]) {
        self.cables.push(ends);
        for (node, member) in ends {
            self.nodes[node].set_carrier(self.now, member, true);
        }
        self.deliver();
    }

    pub fn set_standby(&mut self, node: usize, standby: bool) {
        self.nodes[node].set_standby(self.now, standby);
        self.deliver();
    }

    /// Lets time pass, with a tick at each deadline and no other.
    pub fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        for _ in 0..100_000 {
            self.deliver();
            let deadline = self.nodes.iter().filter_map(Aggregator::next_deadline).min();
            let Some(deadline) = deadline.filter(|at| *at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            for node in self.nodes.iter_mut().filter(|node| node.next_deadline() == Some(deadline))
            {
                node.tick(self.now);
            }
        }
        panic!("ticks do not clear the deadline");
    }

    pub fn status(&self, (node, member): Port) -> MemberStatus {
        self.nodes[node].members().nth(member).unwrap()
    }

    /// Whether the port collects, and whether it distributes.
    pub fn forwards(&self, (node, member): Port) -> (bool, bool) {
        let status = self.nodes[node].members().nth(member).unwrap();
        (status.collecting, self.nodes[node].distributing(member))
    }

    pub fn sent_at(&self, port: Port) -> Vec<Instant> {
        self.log.iter().filter(|sent| sent.0 == port).map(|sent| sent.1).collect()
    }

    fn deliver(&mut self) {
        while let Some((from, frame)) = self.next_frame() {
            self.log.push((from, self.now));
            let [a, b] = *self.cables.iter().rfind(|cable| cable.contains(&from)).unwrap();
            let (node, member) = if a == from { b } else { a };
            if !self.muted.contains(&from) {
                self.nodes[node].receive(self.now, member, &frame[14..]).unwrap();
            }
        }
    }

    fn next_frame(&mut self) -> Option<(Port, Vec<u8>)> {
        self.nodes.iter_mut().enumerate().find_map(|(node, aggregator)| {
            aggregator.poll().map(|(member, frame)| ((node, member), frame))
        })
    }
}
