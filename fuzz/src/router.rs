//! A router in virtual time. It must always come to rest, answer every question, and never let a
//! frame pass between the `guest` port, which has a VRF to itself, and another tenant's port.

use std::sync::Arc;
use std::time::{Duration, Instant};

use plait_config::Config;
use plait_dataplane::{Buffers, Handover, Heap, InstructionSet, Packet, Pipeline, Setup, tables};
use plait_engine::{Action, Engine, PortFacts, Successor};
use plait_net::{Mac, PortId};

use crate::frames::{OnPort, Stations};
use crate::mend;
use crate::script::Step;
use crate::sessions::{Session, framed};

pub const CORE: u8 = 0;
pub const GUEST: u8 = 1;
pub const LAG: u8 = 2;
pub const LAN: u8 = 3;
pub const OFFICE: u8 = 4;
pub const RACK: u8 = 5;
const PORTS: usize = 6;

/// Enough copies of a frame for the pipeline's shortcuts.
const BURST: usize = 9;

#[derive(Debug, Clone, Copy)]
pub enum Underlay {
    V4,
    V6,
}

impl Underlay {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    /// The configuration of PE 1 or 2.
    pub fn file(self, pe: u8) -> String {
        let (mark, vteps) = match self {
            Self::V4 => ("#v4 ", "['192.0.2.{n}', 'fd99::{n}']"),
            Self::V6 => ("#v6 ", "['fd99::{n}', '192.0.2.{n}']"),
        };
        let text = include_str!("router.toml").replace(mark, "").replace("{vteps}", vteps);
        text.replace("{n}", &pe.to_string())
    }
}

pub fn port_mac(pe: u8, port: u8) -> Mac {
    Mac([2, 0xbb, 0, 0, pe, port])
}

pub struct Router {
    config: Arc<Config>,
    setup: Setup,
    pub engine: Engine,
    pub pipeline: Pipeline<Heap>,
    carriers: Vec<bool>,
    pub now: Instant,
    pub sessions: Vec<Session>,
    /// What has left the `core` port.
    pub uplink: Vec<Vec<u8>>,
}

/// The MACs of a configuration's ports, and what its data plane is built from.
fn plan(config: &Config, pe: u8) -> (Vec<Mac>, Setup) {
    let macs: Vec<Mac> = (0..config.ports.len() as u8).map(|port| port_mac(pe, port)).collect();
    let facts = |&mac: &Mac| PortFacts {
        mac,
        udp_checksum_offload: false,
        unfinished_checksums: mac.0[5] == OFFICE,
        takes_chains: mac.0[5] == CORE,
    };
    let setup = plait_engine::setup(config, &macs.iter().map(facts).collect::<Vec<_>>());
    (macs, setup)
}

impl Router {
    pub fn new(config: Config, pe: u8) -> Self {
        let (macs, setup) = plan(&config, pe);
        let (writer, mut readers) = tables(setup.clone(), 1).unwrap();
        let (config, now) = (Arc::new(config), Instant::now());
        let mut router = Self {
            engine: Engine::new(config.clone(), writer, &macs, now),
            pipeline: Pipeline::new(readers.remove(0), Heap, InstructionSet::detect()),
            carriers: vec![true; macs.len()],
            sessions: Vec::new(),
            uplink: Vec::new(),
            config,
            setup,
            now,
        };
        router.settle();
        router
    }

    /// Reloads PE 1, or if that cannot be, starts it anew. It is left without sessions.
    pub fn change_to(&mut self, mut config: Config) {
        if !self.config.restart_keys(&config).is_empty() {
            return *self = Self::new(config, 1);
        }
        config.keep_numbers(&self.config);
        let (ids, (macs, setup)) = (Arc::new(self.config.renumbering(&config)), plan(&config, 1));
        let (writer, mut readers) = tables(setup.clone(), 1).unwrap();
        (self.config, self.setup, self.sessions) = (Arc::new(config), setup, Vec::new());
        let successor = Successor::new(self.config.clone(), ids.clone(), writer, &macs, self.now);
        self.engine.begin_reload(successor);
        let is_done = (0..10_000).any(|_| {
            self.step();
            self.engine.continue_reload(self.now).is_some()
        });
        assert!(is_done, "a reload does not end");
        self.pipeline.switch(&mut Handover::new(readers.remove(0), ids));
    }

    pub fn establish_sessions(&mut self) {
        self.sessions = Session::all(&self.config);
        self.recover();
    }

    /// Brings back the sessions and carriers that an input has ended.
    pub fn recover(&mut self) {
        self.carriers.fill(true);
        for session in self.sessions.iter_mut().filter(|it| !it.is_plain) {
            session.establish(self.engine.speaker(), self.now);
        }
        self.settle();
    }

    pub fn stations(&self, pe: u8) -> Stations {
        Stations::new(pe, |name| {
            let position = self.config.interfaces.iter().position(|it| it.name == name);
            self.setup.interfaces[position.unwrap()].mac
        })
    }

    pub fn hear(&mut self, step: &Step<'_>) {
        let way = step.way(self.sessions.len());
        let (session, speaker) = (&mut self.sessions[way], self.engine.speaker());
        if step.has(Step::UPSET) {
            session.call(speaker, self.now);
        }
        let bytes = if step.has(Step::RAW) { step.body.into() } else { framed(step.body) };
        session.say(speaker, &bytes, self.now);
        // It may have stopped in the midst of a message.
        session.is_plain &= !step.has(Step::RAW);
    }

    pub fn receive(&mut self, step: &Step<'_>) {
        let (port, mut frame) = (step.way(PORTS), step.body.to_vec());
        self.carriers[port] ^= step.has(Step::UPSET);
        if !step.has(Step::RAW) {
            mend::frame(&mut frame);
        }
        let on_port = (port as u8, frame);
        self.put(&on_port, 1);
        self.put(&on_port, BURST);
    }

    pub fn put(&mut self, (port, frame): &OnPort, copies: usize) {
        let mut burst = vec![Heap.copy(frame).unwrap(); copies];
        self.pipeline.receive(PortId((*port).into()), &mut burst);
        for (to, queue) in (0..).zip(&self.pipeline.output().queues) {
            let stays_apart = [*port, to].contains(&CORE) || (*port == GUEST) == (to == GUEST);
            assert!(queue.is_empty() || stays_apart, "a frame went from port {port} to {to}");
        }
        self.empty_queues();
    }

    pub fn cut_tenants(&mut self) {
        self.carriers[1..].fill(false);
        self.wait(Duration::from_secs(11));
    }

    pub fn wait(&mut self, time: Duration) {
        let (end, least) = (self.now + time, time / 8);
        self.settle();
        while self.now < end {
            self.now = self.engine.next_deadline().unwrap_or(end).max(self.now + least).min(end);
            self.settle();
        }
    }

    pub fn settle(&mut self) {
        assert!((0..10_000).any(|_| !self.step()), "the router does not come to rest");
    }

    fn step(&mut self) -> bool {
        let Self { engine, pipeline, sessions, now, .. } = self;
        PortId::enumerate(&self.carriers).for_each(|(id, it)| engine.set_carrier(*now, id, *it));
        pipeline.output().sightings.drain(..).for_each(|it| engine.learn(*now, it));
        pipeline.output().punts.drain(..).for_each(|it| engine.receive(*now, &it));
        let mut is_busy = engine.step(*now);
        while let Some(action) = engine.poll() {
            is_busy = true;
            if let Action::Send(_, bytes, how) = action {
                pipeline.inject(Heap.copy(&bytes).unwrap(), how);
            }
        }
        while let Some(action) = engine.speaker().next_action() {
            sessions.iter_mut().for_each(|it| it.follow(&action));
        }
        sessions.iter_mut().for_each(|it| it.listen(engine.speaker(), *now));
        self.empty_queues();
        is_busy
    }

    fn empty_queues(&mut self) {
        for (port, queue) in (0..).zip(&mut self.pipeline.output().queues) {
            self.uplink.extend(queue.drain(..).filter(|_| port == CORE).map(|it| it.data().into()));
        }
    }
}
