//! Runs each case with both instruction sets, alone and in a full burst, and demands one result.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use plait_dataplane::{
    Arrival, BURST, Buffers, Counters, DropReason, Event, Heap, HeapPacket, Injection,
    InstructionSet, InterfaceCount, Packet, Pipeline, Purpose, Setup, TableWriter, tables,
};
use plait_net::PortId;

use crate::packets::Ip;
use crate::topology::{
    INTERFACES, Interface, OnPort, Shape, assorted, interface_on, populate, setup,
};

/// A packet that tells whether the port was asked for its checksum.
pub trait Inspected: Packet + Clone {
    fn offloaded(&self) -> Option<usize>;
}

impl Inspected for HeapPacket {
    fn offloaded(&self) -> Option<usize> {
        self.offloaded
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sent {
    pub port: PortId,
    pub frame: Vec<u8>,
    pub offloaded: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Punted {
    pub frame: Vec<u8>,
    pub offset: usize,
    pub purpose: Purpose,
    pub arrival: Arrival,
}

/// Counters that moved, and by how much.
pub type Counts<K> = BTreeMap<K, u64>;

/// All that can be seen of what the pipeline did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Outcome {
    /// By port, and for each port in the order of sending.
    pub sent: Vec<Sent>,
    pub punts: Vec<Punted>,
    pub drops: Counts<&'static str>,
    pub events: Counts<&'static str>,
    pub interfaces: Counts<(u16, &'static str)>,
}

impl Outcome {
    /// This outcome followed by another.
    pub fn then(mut self, next: Self) -> Self {
        fn add<K: Ord>(sums: &mut Counts<K>, more: Counts<K>) {
            more.into_iter().for_each(|(key, count)| *sums.entry(key).or_default() += count);
        }
        self.sent.extend(next.sent);
        self.sent.sort_by_key(|sent| sent.port);
        self.punts.extend(next.punts);
        add(&mut self.drops, next.drops);
        add(&mut self.events, next.events);
        add(&mut self.interfaces, next.interfaces);
        self
    }

    /// The frames, provided that nothing was dropped or punted.
    #[track_caller]
    pub fn frames(&self) -> Vec<OnPort> {
        assert!(
            self.drops.is_empty() && self.punts.is_empty(),
            "{:?} {:?}",
            self.drops,
            self.punts
        );
        self.sent.iter().map(|sent| (sent.port, sent.frame.clone())).collect()
    }

    #[track_caller]
    pub fn frame(&self) -> OnPort {
        assert_eq!(self.frames().len(), 1);
        self.frames().remove(0)
    }

    #[track_caller]
    pub fn is_sent(&self, by: Interface, ip: &Ip) -> &Self {
        assert_eq!(self.frame(), by.outgoing(ip));
        assert_eq!(self.sent[0].offloaded, None);
        self
    }

    #[track_caller]
    pub fn is_tunnelled(&self, shape: Shape, far_end: u16, by: Interface, inner: &Ip) -> &Self {
        self.is_sent(by, &shape.expected(far_end, inner, &self.frame().1))
    }

    /// Counted once under this name and no other, and neither sent nor punted.
    #[track_caller]
    pub fn is_dropped(&self, name: &'static str) -> &Self {
        assert_eq!(self.drops, Counts::from([(name, 1)]), "{self:?}");
        assert!(self.sent.is_empty() && self.punts.is_empty(), "{self:?}");
        self
    }

    /// Punted once, and counted as dropped only if it is to be answered with an error.
    #[track_caller]
    pub fn is_punted(&self, purpose: Purpose) -> &Punted {
        let drop = match purpose {
            Purpose::TimeExceeded => Some(("ttl-expired", 1)),
            Purpose::Unreachable => Some(("no-route", 1)),
            Purpose::TooBig(_) => Some(("too-big", 1)),
            _ => None,
        };
        assert_eq!(self.drops, drop.into_iter().collect(), "{self:?}");
        assert_eq!(self.sent, []);
        assert_eq!(self.punts.iter().map(|punt| punt.purpose).collect::<Vec<_>>(), [purpose]);
        &self.punts[0]
    }

    /// These events were counted, each as often as it is named, and no other.
    #[track_caller]
    pub fn with_events(&self, names: &[&'static str]) -> &Self {
        assert_eq!(self.events, tally(names.iter().copied()));
        self
    }
}

pub fn tally<K: Ord>(items: impl IntoIterator<Item = K>) -> Counts<K> {
    let mut counts = Counts::new();
    items.into_iter().for_each(|item| *counts.entry(item).or_default() += 1);
    counts
}

fn read(counters: &Counters) -> Vec<u64> {
    let interfaces = INTERFACES.iter().flat_map(|interface| {
        InterfaceCount::ALL.map(|count| counters.interface(interface.id, count))
    });
    let drops = DropReason::ALL.map(|reason| counters.dropped(reason));
    drops
        .into_iter()
        .chain(Event::ALL.map(|event| counters.event(event)))
        .chain(interfaces)
        .collect()
}

/// What a pipeline does during `action`.
pub fn observe<B: Buffers<Packet: Inspected>>(
    pipeline: &mut Pipeline<B>,
    action: impl FnOnce(&mut Pipeline<B>),
) -> Outcome {
    let before = read(pipeline.counters());
    action(pipeline);
    let mut changes = read(pipeline.counters()).into_iter().zip(before).map(|(new, old)| new - old);
    let interfaces = INTERFACES
        .iter()
        .flat_map(|interface| InterfaceCount::ALL.map(|count| (interface.id.0, count.name())));
    let mut outcome = Outcome {
        drops: moved(DropReason::ALL.map(DropReason::name), &mut changes),
        events: moved(Event::ALL.map(Event::name), &mut changes),
        interfaces: moved(interfaces, &mut changes),
        ..Outcome::default()
    };
    let output = pipeline.output();
    for (port, queue) in (0..).map(PortId).zip(&mut output.queues) {
        let sent = |packet: B::Packet| Sent {
            port,
            frame: packet.data().to_vec(),
            offloaded: packet.offloaded(),
        };
        outcome.sent.extend(queue.drain(..).map(sent));
    }
    outcome.punts.extend(output.punts.drain(..).map(|punt| Punted {
        frame: punt.packet.data().to_vec(),
        offset: punt.offset,
        purpose: punt.purpose,
        arrival: punt.arrival,
    }));
    outcome
}

fn moved<K: Ord>(
    keys: impl IntoIterator<Item = K>,
    changes: impl Iterator<Item = u64>,
) -> Counts<K> {
    keys.into_iter().zip(changes).filter(|(_, change)| *change > 0).collect()
}

/// For each port, the frames that fill a burst around the one under test.
static COMPANY: LazyLock<Vec<Vec<Vec<u8>>>> = LazyLock::new(|| {
    let company = |port| {
        let frames = assorted(interface_on(port).unwrap_or(INTERFACES[0]));
        frames.iter().cycle().take(BURST - 1).cloned().collect()
    };
    (0..32).map(PortId).map(company).collect()
});

pub struct Router<B: Buffers = Heap> {
    pub tables: TableWriter,
    pub pipelines: Vec<Pipeline<B>>,
    buffers: B,
    /// What the two halves of each port's company did by themselves, when last run.
    company: BTreeMap<PortId, [Outcome; 2]>,
}

impl Router {
    pub fn new() -> Self {
        Self::with(|_| ())
    }

    pub fn with(change: impl FnOnce(&mut Setup)) -> Self {
        let mut setup = setup();
        change(&mut setup);
        Self::build(setup, Heap)
    }
}

impl<B: Buffers<Packet: Inspected> + Copy> Router<B> {
    pub fn build(setup: Setup, buffers: B) -> Self {
        let (mut tables, readers) = tables(setup, InstructionSet::available().count()).unwrap();
        populate(&mut tables);
        let sets = InstructionSet::available();
        let pipelines =
            readers.into_iter().zip(sets).map(|(reader, set)| Pipeline::new(reader, buffers, set));
        Self { tables, pipelines: pipelines.collect(), buffers, company: BTreeMap::new() }
    }

    #[track_caller]
    pub fn receive(&mut self, (port, frame): OnPort) -> Outcome {
        self.receive_packet(port, self.buffers.copy(&frame).unwrap())
    }

    #[track_caller]
    pub fn receive_packet(&mut self, port: PortId, packet: B::Packet) -> Outcome {
        let company = self.copies(&COMPANY[port.index()]);
        let (before, after) = company.split_at(BURST / 2);
        let packet = [packet];
        let alone = self.run(port, &packet);
        let together = self.run(port, &[before, &packet, after].concat());
        let adds_up = |[before, after]: &[Outcome; 2]| {
            together == before.clone().then(alone.clone()).then(after.clone())
        };
        if !self.company.get(&port).is_some_and(adds_up) {
            let apart = [self.run(port, before), self.run(port, after)];
            assert!(adds_up(&apart), "a full burst changes {alone:?}");
            self.company.insert(port, apart);
        }
        alone
    }

    /// Many frames, as a worker takes a backlog.
    #[track_caller]
    pub fn receive_all(&mut self, port: PortId, frames: &[Vec<u8>]) -> Outcome {
        let packets = self.copies(frames);
        let run = |packets: &[B::Packet]| match packets.split_at_checked(BURST) {
            Some((first, second)) => self.on_both(|pipeline| {
                let mut bursts = [first.to_vec(), second.to_vec()];
                pipeline.receive_two(port, &mut bursts);
                assert!(bursts.iter().all(Vec::is_empty));
            }),
            None => self.run(port, packets),
        };
        packets.chunks(2 * BURST).map(run).fold(Outcome::default(), Outcome::then)
    }

    #[track_caller]
    pub fn inject(&mut self, bytes: &[u8], how: Injection) -> Outcome {
        let packet = self.buffers.copy(bytes).unwrap();
        self.on_both(|pipeline| pipeline.inject(packet.clone(), how))
    }

    fn copies(&self, frames: &[Vec<u8>]) -> Vec<B::Packet> {
        frames.iter().map(|frame| self.buffers.copy(frame).unwrap()).collect()
    }

    #[track_caller]
    fn run(&mut self, port: PortId, packets: &[B::Packet]) -> Outcome {
        self.on_both(|pipeline| {
            let mut burst = packets.to_vec();
            pipeline.receive(port, &mut burst);
            assert!(burst.is_empty());
        })
    }

    #[track_caller]
    fn on_both(&mut self, action: impl Fn(&mut Pipeline<B>)) -> Outcome {
        let mut outcomes = self.pipelines.iter_mut().map(|pipeline| observe(pipeline, &action));
        let baseline = outcomes.next().unwrap();
        outcomes.for_each(|other| assert_eq!(baseline, other, "the instruction sets differ"));
        baseline
    }
}
