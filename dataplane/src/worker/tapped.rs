//! A worker's way with a burst while a tap is open.

use std::sync::Arc;
use std::time::SystemTime;

use plait_net::PortId;
use plait_ports::Mbuf;

use super::Worker;
use crate::tap::Tap;
use crate::{Class, Direction, DropReason, Record, Trace};

impl Worker {
    /// A packet to be traced passes by itself, after those before it.
    #[cold]
    #[inline(never)]
    pub(super) fn serve_tapped(&mut self, port: PortId, burst: &mut Vec<Mbuf>) {
        let taps = self.taps.all();
        taps.iter().for_each(|tap| tap.capture(port, Direction::In, burst));
        let mut others = Vec::with_capacity(burst.len());
        for packet in burst.drain(..) {
            let followers: Vec<_> = taps.iter().filter(|tap| tap.follows(port, &packet)).collect();
            if followers.is_empty() {
                others.push(packet);
                continue;
            }
            self.pass(&taps, port, &mut others);
            let (time, cpu) = (SystemTime::now(), self.ports.cpu);
            let trace = self.trace(&taps, port, packet);
            for tap in followers {
                tap.record(|| Record::Trace { time, cpu, trace: trace.clone().into() });
            }
        }
        self.pass(&taps, port, &mut others);
    }

    /// Shows the taps what is about to be sent.
    #[cold]
    #[inline(never)]
    pub(super) fn capture_output(&mut self, taps: &[Arc<Tap>]) {
        for (port, packets) in PortId::enumerate(&self.pipeline.output().queues) {
            taps.iter().for_each(|tap| tap.capture(port, Direction::Out, packets));
        }
    }

    fn pass(&mut self, taps: &[Arc<Tap>], port: PortId, packets: &mut Vec<Mbuf>) {
        if !packets.is_empty() {
            self.pipeline.receive(port, packets);
        }
        self.capture_output(taps);
        self.flush(false);
    }

    /// A port or a punt ring may yet refuse what the pipeline is done with.
    fn trace(&mut self, taps: &[Arc<Tap>], port: PortId, packet: Mbuf) -> Trace {
        let refusals = |worker: &Self| {
            let punts = Class::ALL.map(|class| worker.counters.punts_dropped(class));
            (worker.counters.dropped(DropReason::TxFull), punts)
        };
        let mut trace = self.pipeline.trace(port, packet);
        let before = refusals(self);
        self.capture_output(taps);
        self.flush(false);
        let after = refusals(self);
        trace.drops.extend((after.0 != before.0).then_some(DropReason::TxFull));
        trace.policed.extend(
            Class::ALL.into_iter().filter(|it| after.1[*it as usize] != before.1[*it as usize]),
        );
        trace
    }
}
