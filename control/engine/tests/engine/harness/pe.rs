//! A real PE: an engine and a pipeline.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use plait_api::{Clear, Cleared, LocalSegment, Route, Row, Show, Topic};
use plait_config::Config;
use plait_dataplane::{
    Buffers, Counters, DropReason, Event, Handover, Heap, HeapPacket, InstructionSet,
    InterfaceCount, Packet, Pipeline, tables,
};
use plait_engine::{Action, Cursor, Engine, PortFacts, Readings, Successor, setup, starts_lowered};
use plait_net::{InterfaceId, IpNet, Mac, PortId};

use super::{label, routers_mac, vtep};

struct Port {
    name: String,
    mac: Mac,
    is_plugged: bool,
    is_raised: bool,
}

pub struct Pe {
    pub engine: Engine,
    /// The anycast VTEPs that it offers to the underlay.
    pub offered: BTreeSet<IpAddr>,
    /// The gateways that it has given the kernel.
    pub kernel: BTreeMap<IpNet, Vec<IpAddr>>,
    pub config: Arc<Config>,
    pipeline: Pipeline<Heap>,
    /// A second worker, which takes no shortcut.
    reference: Pipeline<Heap>,
    ports: Vec<Port>,
    facts: Vec<PortFacts>,
    /// What takes over at the end of the reload that is under way.
    next: Option<(Arc<Config>, Vec<Handover>)>,
    /// When a reload gets its next slice, and the pause after that.
    pace: (Instant, Duration),
    now: Instant,
}

/// What every PE has: two uplinks, an `office` that traffic comes from, and a free `lan` port.
fn common_config(number: u8) -> String {
    let (id, mac, vni) = (vtep(number), routers_mac(number), label(number));
    format!(
        r#"
        router = {{ id = "{id}", asn = 65000, mac = "{mac}" }}
        port.core.device = "linux:eth0"
        port.spare.device = "linux:eth1"
        port.office.device = "linux:eth2"
        port.lan.device = "linux:eth3"
        [interface.core0]
        port = "core"
        addresses = "{id}/24"
        [interface.spare0]
        port = "spare"
        addresses = "198.18.0.{number}/24"
        [interface.office0]
        port = "office"
        vrf = "red"
        addresses = ["172.16.{number}.1/24", "fd00:{number}::1/64"]
        [vrf.red]
        vni = {vni}
        route-targets = "65000:1"
        "#
    )
}

/// See [`Pe::new`].
pub(super) fn config(number: u8, more: &str) -> Config {
    let office = "[interface.office0]\n";
    let multicast = format!("{office}multicast = {}\n", more.contains("multicast = true"));
    let common = common_config(number).replace(office, &multicast);
    let is_replaced = |line: &str| {
        [("router =", "[router]"), ("vni =", "function =")]
            .iter()
            .any(|(old, new)| line.trim().starts_with(old) && more.contains(new))
    };
    let kept: Vec<_> = common.lines().filter(|line| !is_replaced(line)).collect();
    let text = kept.join("\n") + more;
    Config::parse("pe.toml", text.as_bytes()).unwrap_or_else(|e| panic!("{e}"))
}

fn readings(pipeline: &Pipeline<Heap>) -> Readings {
    Readings { workers: vec![pipeline.counters().clone()], ..Readings::default() }
}

impl Pe {
    /// `more` continues the common configuration, whose last table is `[vrf.red]`. It may have a
    /// `[router]` and a `function` in place of the common router and VNI. If it speaks of
    /// multicast, the office has that too.
    pub(super) fn new(number: u8, more: &str, now: Instant) -> Self {
        Self::with_config(number, Arc::new(config(number, more)), now)
    }

    /// A PE without the common configuration.
    pub fn with_config(number: u8, config: Arc<Config>, now: Instant) -> Self {
        let port = |(id, port): (PortId, &plait_config::Port)| Port {
            name: port.name.clone(),
            mac: Mac([2, 0xbb, 0, 0, number, id.0 as u8]),
            is_plugged: true,
            is_raised: !starts_lowered(&config, id),
        };
        let ports: Vec<Port> = PortId::enumerate(&config.ports).map(port).collect();
        let macs: Vec<Mac> = ports.iter().map(|port| port.mac).collect();
        let facts = |&mac| PortFacts {
            mac,
            udp_checksum_offload: false,
            unfinished_checksums: false,
            takes_chains: mac.0[5] == 0,
        };
        let facts: Vec<_> = macs.iter().map(facts).collect();
        let (writer, mut readers) = tables(setup(&config, &facts), 2).unwrap();
        Self {
            kernel: BTreeMap::new(),
            config: config.clone(),
            engine: Engine::new(config, writer, &macs, now),
            pipeline: Pipeline::new(readers.remove(0), Heap, InstructionSet::detect()),
            reference: Pipeline::new(readers.remove(0), Heap, InstructionSet::BASELINE),
            offered: BTreeSet::new(),
            ports,
            facts,
            next: None,
            pace: (now, Duration::ZERO),
            now,
        }
    }

    /// Begins a reload, which the steps carry on.
    pub fn begin_reload(&mut self, mut config: Config) {
        assert_eq!(self.config.restart_keys(&config), []);
        config.keep_numbers(&self.config);
        let (ids, config) = (Arc::new(self.config.renumbering(&config)), Arc::new(config));
        let (writer, readers) = tables(setup(&config, &self.facts), 2).unwrap();
        let macs: Vec<Mac> = self.ports.iter().map(|port| port.mac).collect();
        self.engine.begin_reload(Successor::new(
            config.clone(),
            ids.clone(),
            writer,
            &macs,
            self.now,
        ));
        self.next =
            Some((config, readers.into_iter().map(|it| Handover::new(it, ids.clone())).collect()));
    }

    pub fn is_reloading(&self) -> bool {
        self.next.is_some()
    }

    /// Has a reload pause before each slice, as if its tables were large.
    pub fn pace_reload(&mut self, now: Instant, pause: Duration) {
        self.pace = (now + pause, pause);
    }

    /// When the next step is due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let slice = self.is_reloading().then_some(self.pace.0);
        self.engine.next_deadline().into_iter().chain(slice).min()
    }

    fn continue_reload(&mut self, now: Instant) {
        self.pace_reload(now, self.pace.1);
        // Punts carry ids, and no ring renumbers them here.
        if !self.has_news()
            && self.engine.continue_reload(now).is_some()
            && let Some((config, mut handovers)) = self.next.take()
        {
            self.pipeline.switch(&mut handovers[0]);
            self.reference.switch(&mut handovers[1]);
            self.config = config;
        }
    }

    /// Plays a daemon that gives the kernel a route, or takes it away if there are no gateways.
    pub fn set_kernel_route(&mut self, prefix: &str, interface: &str, gateways: &[&str]) {
        let mut all = InterfaceId::enumerate(&self.config.interfaces);
        let (id, link) = all.find(|(_, it)| it.name == interface).unwrap();
        let gateways: Vec<_> = gateways.iter().map(|it| (id, super::ip(it))).collect();
        self.engine.set_kernel_route(link.vrf, prefix.parse().unwrap(), &gateways);
    }

    fn port(&self, name: &str) -> usize {
        self.ports.iter().position(|port| port.name == name).unwrap()
    }

    pub fn mac(&self, port: &str) -> Mac {
        self.ports[self.port(port)].mac
    }

    pub fn has_carrier(&self, port: &str) -> bool {
        let port = &self.ports[self.port(port)];
        port.is_plugged && port.is_raised
    }

    pub fn plug(&mut self, port: &str, is_plugged: bool) {
        let port = self.port(port);
        self.ports[port].is_plugged = is_plugged;
    }

    /// One step of the control plane. Returns whether it may have more to do.
    pub fn step(&mut self, now: Instant) -> bool {
        self.now = now;
        for (id, port) in PortId::enumerate(&self.ports) {
            self.engine.set_carrier(now, id, port.is_plugged && port.is_raised);
        }
        self.pipeline.output().sightings.drain(..).for_each(|it| self.engine.learn(now, it));
        let punts = std::mem::take(&mut self.pipeline.output().punts);
        punts.iter().for_each(|punt| self.engine.receive(now, punt));
        let mut is_busy = self.engine.step(now);
        while let Some(action) = self.engine.poll() {
            is_busy = true;
            match action {
                Action::Send(_, bytes, how) => {
                    self.pipeline.inject(Heap.copy(&bytes).unwrap(), how)
                }
                Action::SetLink(port, is_up) => self.ports[port.index()].is_raised = is_up,
                Action::SetAnycast(vtep, true) => assert!(self.offered.insert(vtep)),
                Action::SetAnycast(vtep, false) => assert!(self.offered.remove(&vtep)),
                Action::SetKernelRoute(prefix, gateways) => {
                    self.kernel.insert(prefix, gateways.into_iter().map(|(_, it)| it).collect());
                    self.kernel.retain(|_, gateways| !gateways.is_empty());
                }
                _ => {}
            }
        }
        if self.is_reloading() && self.pace.0 <= now {
            is_busy = true;
            self.continue_reload(now);
        }
        is_busy
    }

    pub(super) fn has_punts(&mut self) -> bool {
        !self.pipeline.output().punts.is_empty()
    }

    /// Whether the pipeline has left anything for the control plane.
    pub fn has_news(&mut self) -> bool {
        self.has_punts() || !self.pipeline.output().sightings.is_empty()
    }

    pub fn receive(&mut self, port: &str, frame: &[u8]) {
        if self.has_carrier(port) {
            let port = PortId(self.port(port) as u16);
            self.pipeline.receive(port, &mut vec![Heap.copy(frame).unwrap()]);
        }
    }

    /// Takes a frame as a trace does.
    pub fn follow(&mut self, port: &str, frame: &[u8]) -> Vec<plait_api::Step> {
        let trace = self.pipeline.trace(PortId(self.port(port) as u16), Heap.copy(frame).unwrap());
        self.engine.steps(&trace)
    }

    /// What becomes of some frames as one burst, and one by one without shortcuts: the frames sent,
    /// the punts, and what is counted. Nothing reaches the control plane or the wires.
    pub fn both_ways(
        &mut self,
        port: &str,
        frames: &[Vec<u8>],
    ) -> [impl PartialEq + Debug + use<>; 2] {
        let (port, interfaces) = (PortId(self.port(port) as u16), self.show(Topic::Interfaces));
        let interfaces = interfaces.iter().filter(|row| matches!(row, Row::Interfaces(_))).count();
        let counts = |counters: &Counters| -> Vec<u64> {
            let of_interfaces = (0..interfaces as u16).flat_map(|id| {
                InterfaceCount::ALL.map(|count| counters.interface(InterfaceId(id), count))
            });
            let drops = DropReason::ALL.map(|reason| counters.dropped(reason));
            of_interfaces
                .chain(drops)
                .chain(Event::ALL.map(|event| counters.event(event)))
                .collect()
        };
        [(&mut self.pipeline, frames.len()), (&mut self.reference, 1)].map(|(pipeline, size)| {
            let before = counts(pipeline.counters());
            for burst in frames.chunks(size) {
                pipeline
                    .receive(port, &mut burst.iter().map(|it| Heap.copy(it).unwrap()).collect());
            }
            let counted: Vec<_> =
                counts(pipeline.counters()).iter().zip(before).map(|(a, b)| a - b).collect();
            let output = pipeline.output();
            let sent = |queue: &mut Vec<HeapPacket>| {
                queue.drain(..).map(|it| it.data().to_vec()).collect()
            };
            let sent: Vec<Vec<_>> = output.queues.iter_mut().map(sent).collect();
            let punts: Vec<_> =
                output.punts.drain(..).map(|it| (it.purpose, it.packet.data().to_vec())).collect();
            let seen: BTreeSet<_> =
                output.sightings.drain(..).map(|it| (it.circuit, it.mac)).collect();
            (sent, punts, seen, counted)
        })
    }

    /// The frames that have left since the last call, each with its port.
    pub fn take_frames(&mut self) -> Vec<(String, Vec<u8>)> {
        let mut frames = Vec::new();
        for (port, queue) in self.ports.iter().zip(&mut self.pipeline.output().queues) {
            let sent = queue.drain(..).filter(|_| port.is_plugged && port.is_raised);
            frames.extend(sent.map(|packet| (port.name.clone(), packet.data().to_vec())));
        }
        frames
    }

    pub fn page(&self, show: &Show, cursor: Option<Cursor>) -> (Vec<Row>, Option<Cursor>) {
        self.engine.report(self.now, show, cursor, || readings(&self.pipeline))
    }

    pub fn show(&self, show: impl Into<Show>) -> Vec<Row> {
        let show = show.into();
        let next = |(_, cursor): &(_, Option<_>)| cursor.map(|it| self.page(&show, Some(it)));
        std::iter::successors(Some(self.page(&show, None)), next).flat_map(|it| it.0).collect()
    }

    pub fn clear(&mut self, clear: &Clear) -> Result<Cleared, String> {
        let mut cursor = None;
        loop {
            let rows;
            (rows, cursor) =
                self.engine.clear(self.now, clear, cursor, || readings(&self.pipeline));
            match (&rows[..], cursor) {
                ([], Some(_)) => {}
                ([Row::Cleared(done)], None) => return Ok(*done),
                ([Row::Error(why)], None) => return Err(why.clone()),
                _ => panic!("{rows:?}"),
            }
        }
    }

    pub fn counter(&self, group: &str, name: &str) -> u64 {
        let value = self.show(Topic::Counters).into_iter().find_map(|row| match row {
            Row::Counters(it) if it.group == group && it.name == name => Some(it.value),
            _ => None,
        });
        value.unwrap_or_else(|| panic!("no counter {group}/{name}"))
    }

    /// The table of the VRF `red`.
    pub fn routes(&self) -> Vec<Route> {
        let red = |row| match row {
            Row::Routes(route) if route.vrf == "red" => Some(route),
            _ => None,
        };
        self.show(Topic::Routes).into_iter().filter_map(red).collect()
    }

    /// Why the sources of a prefix that are not used are not.
    pub fn reasons(&self, prefix: &str) -> Vec<String> {
        let routes = self.routes().into_iter().filter(|it| it.prefix == prefix.parse().unwrap());
        routes.flat_map(|route| route.sources).filter_map(|source| source.unused).collect()
    }

    /// Its first segment.
    pub fn segment(&self) -> LocalSegment {
        match self.show(Topic::Segments).remove(0) {
            Row::Local(segment) => segment,
            other => panic!("{other:?}"),
        }
    }

    /// The state of an ARP or ND entry.
    pub fn host_state(&self, address: &str) -> Option<String> {
        self.show(Topic::Neighbors).into_iter().find_map(|row| match row {
            Row::Hosts(host) if host.address == super::ip(address) => Some(host.state),
            _ => None,
        })
    }
}
