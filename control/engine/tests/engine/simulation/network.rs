//! The running fabric: its routers, the frames between them, and time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use plait_bgp::Speaker;
use plait_config::Config;
use plait_net::Mac;

use super::model::{Model, Outages};
use super::plan::{Net, Plan, Port};
use super::probe::Probe;
use super::underlay::Underlay;
use super::{CLOCK, Invariant, config};
use crate::harness::wires::{Speakers, Wires};
use crate::harness::{Pe, bgp_address, ms};

/// More turns or frames than any one instant needs.
const PATIENCE: usize = 10_000;

/// A frame on the link of a PE's port, in either direction.
#[derive(Clone)]
pub struct Flight {
    pub pe: u8,
    pub port: Port,
    pub bytes: Vec<u8>,
    /// Where this copy has entered PEs so far.
    pub trail: Vec<Entry>,
}

/// A PE, its port, and whether a bridged frame came in there or a routed packet.
pub type Entry = (u8, Port, bool);

pub struct Network {
    pub plan: Plan,
    pub outages: Outages,
    /// The configuration that each router was last given.
    pub files: BTreeMap<u8, String>,
    /// Those that are running.
    pub pes: BTreeMap<u8, Pe>,
    /// Routers that have no ports.
    pub speakers: BTreeMap<u8, Speaker>,
    pub wires: Wires,
    pub underlay: Underlay,
    /// The PEs and sites whose link LACP has put to use.
    pub bundled: BTreeSet<(u8, usize)>,
    pub are_hosts_mute: bool,
    /// Whether, since all was last quiet, news may have taken longer than a DF's takeover allows.
    pub has_bgp_been_late: bool,
    /// The bridges in which two DFs have passed a frame round since then.
    pub misled: BTreeSet<Net>,
    /// The frames on their way to a PE. They take no time.
    pub flights: VecDeque<Flight>,
    pub probes: Vec<Probe>,
    /// When each router next has something to do.
    pub turns: BTreeMap<u8, Instant>,
    pub random: Rng,
    pub now: Instant,
    start: Instant,
}

impl Flight {
    pub fn new(pe: u8, port: Port, bytes: Vec<u8>) -> Self {
        Self { pe, port, bytes, trail: Vec::new() }
    }

    /// In a tunnel, only a bridged frame has a host's MAC.
    pub fn entry(&self) -> Entry {
        let mut macs = self.bytes.array_windows().map(|bytes| Mac(*bytes));
        (self.pe, self.port, macs.any(|mac| Net::of_mac(mac).is_some()))
    }
}

impl fmt::Display for Flight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.trail.iter().try_for_each(|(pe, port, _)| write!(f, "{port} > pe{pe} > "))?;
        write!(f, "{} of pe{}", self.port, self.pe)
    }
}

/// As a LAG or an ECMP router chooses.
pub fn hash_into<T: Copy>(frame: &[u8], members: &[T]) -> Option<T> {
    let mut hasher = DefaultHasher::new();
    frame.hash(&mut hasher);
    Some(members[(hasher.finish() as usize).checked_rem(members.len())?])
}

impl Network {
    /// Nothing runs yet.
    pub fn new(plan: Plan, mut random: Rng, now: Instant) -> Self {
        let mut wires = Wires::new(random.u64(..));
        wires.latency = ms(4);
        Self {
            plan,
            outages: Outages::default(),
            files: BTreeMap::new(),
            pes: BTreeMap::new(),
            speakers: BTreeMap::new(),
            wires,
            underlay: Underlay::default(),
            bundled: BTreeSet::new(),
            are_hosts_mute: false,
            has_bgp_been_late: false,
            misled: BTreeSet::new(),
            flights: VecDeque::new(),
            probes: Vec::new(),
            turns: BTreeMap::new(),
            random,
            now,
            start: now,
        }
    }

    pub fn model(&self) -> Model<'_> {
        Model { plan: &self.plan, outages: &self.outages }
    }

    pub fn start(&mut self, number: u8) {
        let config = config::parse(self.write_file(number));
        self.start_with(number, Arc::new(config));
    }

    pub fn write_file(&mut self, number: u8) -> &str {
        let text = match self.plan.pes.contains(&number) {
            true => self.plan.config(number),
            false => config::of_speaker(number, &self.plan.pes, true),
        };
        tracing::trace!("the configuration of {number}:\n{text}");
        self.files.entry(number).insert_entry(text).into_mut()
    }

    pub fn start_with(&mut self, number: u8, config: Arc<Config>) {
        if self.plan.pes.contains(&number) {
            let mut pe = Pe::with_config(number, config, self.now);
            let unplugged = self.outages.unplugged.iter().filter(|(pe, _)| *pe == number);
            unplugged.for_each(|(_, port)| pe.plug(&port.to_string(), false));
            self.pes.insert(number, pe);
        } else {
            self.speakers.insert(number, Speaker::new(&config.router, &config.bgp, self.now));
        }
        self.outages.stopped.remove(&number);
        self.turns.insert(number, self.now);
        self.review_core(number);
    }

    /// Takes a router's power away.
    pub fn stop(&mut self, number: u8) {
        self.pes.remove(&number);
        self.speakers.remove(&number);
        self.turns.remove(&number);
        self.outages.stopped.insert(number);
        self.outages.drained.remove(&number);
        self.bundled.retain(|(pe, _)| *pe != number);
        self.wires.forget(bgp_address(number));
        self.underlay.forget(number);
        self.review_core(number);
    }

    pub fn plug(&mut self, number: u8, port: Port, is_plugged: bool) {
        match is_plugged {
            true => self.outages.unplugged.remove(&(number, port)),
            false => self.outages.unplugged.insert((number, port)),
        };
        if let Some(pe) = self.pes.get_mut(&number) {
            pe.plug(&port.to_string(), is_plugged);
            self.turns.insert(number, self.now);
        }
        match port {
            Port::Site(id) => self.bundled.retain(|link| is_plugged || *link != (number, id)),
            Port::Uplink(_) => self.review_core(number),
        }
    }

    pub fn set_drained(&mut self, number: u8, is_drained: bool) {
        let Some(pe) = self.pes.get_mut(&number) else { return };
        pe.engine.set_drained(self.now, is_drained);
        self.outages.drained.retain(|other| *other != number);
        self.outages.drained.extend(is_drained.then_some(number));
        self.turns.insert(number, self.now);
    }

    fn review_core(&mut self, number: u8) {
        match self.model().is_on_core(number) {
            true => self.wires.isolated.remove(&bgp_address(number)),
            false => self.wires.isolated.insert(bgp_address(number)),
        };
        self.review_underlay();
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        self.settle();
        while self.now < end {
            let news = self.underlay.news.first().map(|(at, _)| *at);
            let next = self.turns.values().copied().chain(news).chain(self.wires.next_arrival());
            self.now = next.min().unwrap_or(end).max(self.now + ms(1)).min(end);
            CLOCK.set(self.now - self.start);
            self.settle();
        }
    }

    /// Runs until nothing is left to do at this instant.
    pub fn settle(&mut self) {
        self.spread_underlay();
        let (now, mut senders) = (self.now, Vec::new());
        for _ in 0..PATIENCE {
            self.carry_frames();
            if !senders.is_empty() || self.wires.next_arrival().is_some_and(|at| at <= now) {
                self.with_wires(|wires, speakers| wires.exchange_from(&senders, speakers, now));
            }
            for address in std::mem::take(&mut self.wires.woken) {
                let IpAddr::V4(address) = address else { unreachable!() };
                self.turns.insert(address.octets()[3], now);
            }
            let due = Vec::from_iter(self.turns.extract_if(.., |_, at| *at <= now));
            if due.is_empty() {
                return;
            }
            senders = due.iter().map(|(number, _)| bgp_address(*number)).collect();
            due.into_iter().for_each(|(number, _)| self.take_turn(number));
        }
        Invariant::NoLoop.fail(format_args!("the routers keep each other busy without end"));
    }

    pub fn with_wires<T>(&mut self, act: impl FnOnce(&mut Wires, &mut Speakers<'_>) -> T) -> T {
        let pes = self.pes.iter_mut().map(|(number, pe)| (number, pe.engine.speaker()));
        let all = pes.chain(&mut self.speakers).map(|(number, it)| (bgp_address(*number), it));
        act(&mut self.wires, &mut all.collect())
    }

    fn take_turn(&mut self, number: u8) {
        let (now, _span) = (self.now, tracing::info_span!("router", number).entered());
        let Some(pe) = self.pes.get_mut(&number) else {
            let Some(speaker) = self.speakers.get_mut(&number) else { return };
            speaker.tick(now);
            speaker.process(now, usize::MAX, &mut |_| {});
            return self.turns.extend(speaker.next_deadline().map(|at| (number, at)));
        };
        let offered = pe.offered.clone();
        let next = match pe.step(now) {
            true => Some(now),
            false => pe.next_deadline().map(|at| at.max(now + ms(1))),
        };
        self.turns.extend(next.map(|at| (number, at)));
        if pe.offered != offered {
            self.review_underlay();
        }
        self.pass_on_frames(number, &[]);
    }

    fn carry_frames(&mut self) {
        for _ in 0..PATIENCE {
            let Some(mut flight) = self.flights.pop_front() else { return };
            let entry = flight.entry();
            if self.has_looped(&flight, entry) {
                continue;
            }
            let Some(pe) = self.pes.get_mut(&flight.pe) else { continue };
            let had_news = pe.has_news();
            pe.receive(&flight.port.to_string(), &flight.bytes);
            let is_taken_in = pe.has_news() && !had_news;
            self.turns.extend(is_taken_in.then_some((flight.pe, self.now)));
            flight.trail.push(entry);
            if self.pass_on_frames(flight.pe, &flight.trail) | is_taken_in {
                self.check_reflection(&flight);
            }
        }
        Invariant::NoLoop.fail(format_args!("frames multiply without end"));
    }

    /// Returns whether there were any.
    fn pass_on_frames(&mut self, pe: u8, trail: &[Entry]) -> bool {
        let frames = self.pes.get_mut(&pe).unwrap().take_frames();
        let has_frames = !frames.is_empty();
        for (port, bytes) in frames {
            let flight = Flight { pe, port: Port::named(&port), bytes, trail: trail.to_vec() };
            (self.now - self.start, pe, flight.port, &flight.bytes).hash(&mut self.wires.digest);
            tracing::trace!("{flight}: {:02x?}", &flight.bytes[..flight.bytes.len().min(20)]);
            match flight.port {
                Port::Uplink(uplink) => self.spine_receives(uplink, flight),
                Port::Site(id) => self.site_receives(id, flight),
            }
        }
        has_frames
    }
}
