//! The TCP connections between BGP speakers, which may be slow or cut.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use fastrand::Rng;
use plait_bgp::{Action, ConnectionId, Speaker};

/// The speakers that are running.
pub type Speakers<'a> = BTreeMap<IpAddr, &'a mut Speaker>;

type End = (IpAddr, ConnectionId);

/// One direction of a connection.
struct Wire {
    far: End,
    /// Each message with the time of its arrival. `None` is the end of the stream.
    in_flight: VecDeque<(Instant, Option<Vec<u8>>)>,
    /// Whether the far end has lost power, and with it all memory of the connection.
    is_orphan: bool,
}

impl Wire {
    fn is_due(&self, now: Instant) -> bool {
        self.in_flight.front().is_some_and(|(at, _)| *at <= now)
    }
}

/// Bytes arrive in order. While their way is cut they wait, as TCP would send them again.
pub struct Wires {
    /// The longest that bytes take on their way.
    pub latency: Duration,
    /// The ways on which each message takes its own time, and the longest.
    pub slow: BTreeMap<[IpAddr; 2], Duration>,
    /// The ways that nothing passes.
    pub cut: BTreeSet<[IpAddr; 2]>,
    /// The speakers that nothing reaches or leaves.
    pub isolated: BTreeSet<IpAddr>,
    /// The speakers to which something has happened.
    pub woken: BTreeSet<IpAddr>,
    /// Of all bytes that have arrived.
    pub digest: DefaultHasher,
    /// By their sending ends.
    wires: BTreeMap<End, Wire>,
    random: Rng,
}

impl Wires {
    pub fn new(seed: u64) -> Self {
        let (latency, slow, cut, isolated, woken, digest, wires) = Default::default();
        Self { latency, slow, cut, isolated, woken, digest, wires, random: Rng::with_seed(seed) }
    }

    /// Makes connections, and moves the bytes that are due. Returns whether anything happened.
    pub fn exchange(&mut self, speakers: &mut Speakers<'_>, now: Instant) -> bool {
        self.exchange_from(&Vec::from_iter(speakers.keys().copied()), speakers, now)
    }

    /// The same, where only some speakers can have anything new to send.
    pub fn exchange_from(
        &mut self,
        senders: &[IpAddr],
        speakers: &mut Speakers<'_>,
        now: Instant,
    ) -> bool {
        let mut is_busy = false;
        for &address in senders {
            while let Some(action) = at(speakers, address).next_action() {
                is_busy = true;
                match action {
                    Action::Connect(id) => self.connect(speakers, (address, id), now),
                    Action::Close(id, _) => self.close((address, id), now),
                }
            }
        }
        let is_stirred = |(end, wire): &(&End, &Wire)| wire.is_due(now) || senders.contains(&end.0);
        for end in Vec::from_iter(self.wires.iter().filter(is_stirred).map(|(end, _)| *end)) {
            is_busy |= self.take_output(at(speakers, end.0), end, now);
            is_busy |= self.deliver(speakers, end, now);
        }
        is_busy
    }

    /// When bytes next arrive, unless a way is mended before.
    pub fn next_arrival(&self) -> Option<Instant> {
        let heads = self.wires.iter().filter_map(|(end, wire)| {
            Some(wire.in_flight.front()?.0).filter(|_| self.is_open([end.0, wire.far.0]))
        });
        heads.min()
    }

    /// Breaks the connections between two speakers, and tells both.
    pub fn reset(&mut self, speakers: &mut Speakers<'_>, [a, b]: [IpAddr; 2], now: Instant) {
        let is_between =
            |end: &End, wire: &mut Wire| [[a, b], [b, a]].contains(&[end.0, wire.far.0]);
        for (end, wire) in Vec::from_iter(self.wires.extract_if(.., is_between)) {
            let ends = [end, wire.far].into_iter().take(if wire.is_orphan { 1 } else { 2 });
            for end in ends {
                self.tell_closed(speakers, end, if end.0 == a { "reset" } else { "closed" }, now);
            }
        }
    }

    /// Forgets a speaker that has lost power. Its neighbours are told nothing.
    pub fn forget(&mut self, address: IpAddr) {
        self.woken.remove(&address);
        self.wires.retain(|end, _| end.0 != address);
        self.wires.values_mut().for_each(|wire| wire.is_orphan |= wire.far.0 == address);
    }

    fn is_open(&self, way: [IpAddr; 2]) -> bool {
        !self.cut.contains(&way) && !way.iter().any(|end| self.isolated.contains(end))
    }

    fn connect(&mut self, speakers: &mut Speakers<'_>, end: End, now: Instant) {
        let (from, id) = end;
        let to = at(speakers, from).settings(id.peer).address;
        if !(speakers.contains_key(&to) && self.is_open([from, to]) && self.is_open([to, from])) {
            return;
        }
        self.woken.extend([from, to]);
        let Some(far) = at(speakers, to).accept(from.into(), now) else {
            return at(speakers, from).closed(id, "refused", now);
        };
        for (end, far) in [(end, (to, far)), ((to, far), end)] {
            self.wires.insert(end, Wire { far, in_flight: VecDeque::new(), is_orphan: false });
        }
        at(speakers, from).connected(id, now);
    }

    fn close(&mut self, end: End, now: Instant) {
        let Some(wire) = self.wires.get_mut(&end) else { return };
        wire.in_flight.push_back((now + share_of(self.latency, &mut self.random), None));
    }

    fn take_output(&mut self, speaker: &mut Speaker, end @ (from, id): End, now: Instant) -> bool {
        let Some(wire) = self.wires.get_mut(&end).filter(|_| speaker.has_output(id)) else {
            return false;
        };
        let mut bytes = Vec::new();
        while speaker.has_output(id) {
            let before = bytes.len();
            bytes.extend(speaker.output(id, now));
            speaker.sent(id, bytes.len() - before, now);
        }
        let (slow, mut rest) = (self.slow.get(&[from, wire.far.0]), &bytes[..]);
        while let Some(&[high, low]) = rest.get(16..18) {
            let length = slow.map_or(rest.len(), |_| u16::from_be_bytes([high, low]).into());
            let arrival = now + share_of(*slow.unwrap_or(&self.latency), &mut self.random);
            wire.in_flight.push_back((arrival, rest.split_off(..length).map(Vec::from)));
        }
        true
    }

    fn deliver(&mut self, speakers: &mut Speakers<'_>, end: End, now: Instant) -> bool {
        let Some(far) = self.wires.get(&end).filter(|it| it.is_due(now)).map(|it| it.far) else {
            return false;
        };
        if !self.is_open([end.0, far.0]) {
            return false;
        }
        let wire = self.wires.get_mut(&end).unwrap();
        if wire.is_orphan {
            self.wires.remove(&end);
            self.tell_closed(speakers, end, "reset", now);
            return true;
        }
        while let Some((_, message)) = wire.in_flight.pop_front_if(|(at, _)| *at <= now) {
            let Some(bytes) = message else {
                self.wires.retain(|other, _| ![end, far].contains(other));
                self.tell_closed(speakers, far, "closed", now);
                break;
            };
            (far.0, &bytes).hash(&mut self.digest);
            self.woken.insert(far.0);
            at(speakers, far.0).receive(far.1, &bytes, now);
        }
        true
    }

    fn tell_closed(&mut self, speakers: &mut Speakers<'_>, end: End, why: &str, now: Instant) {
        self.woken.insert(end.0);
        at(speakers, end.0).closed(end.1, why, now);
    }
}

/// A whole number of milliseconds, up to a time.
pub fn share_of(time: Duration, random: &mut Rng) -> Duration {
    Duration::from_millis(random.u64(..=time.as_millis() as u64))
}

fn at<'a>(speakers: &'a mut Speakers<'_>, address: IpAddr) -> &'a mut Speaker {
    speakers.get_mut(&address).unwrap()
}
