//! PEs, hosts and scripted speakers, the wires between them, and time.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use plait_api::DrainState;
use plait_bgp::Speaker;
use plait_engine::Engine;

use super::bgp::{Mesh, SCRIPTS};
use super::frames::{self, Content};
use super::traffic::Sighting;
use super::{FAR, Fate, INGRESS, Pe, Route, ip, ms, seconds, vtep};

/// A station that answers ARP and ND on one port of every PE, and otherwise keeps quiet.
#[derive(Clone)]
pub struct Host {
    pub port: &'static str,
    /// The PE that its LAG hashes to while that link is up. Otherwise it answers whoever asks.
    pub answers_to: Option<u8>,
}

/// The `core` ports are joined by a switch. Every other port has only hosts on it.
pub struct Fabric {
    pub pes: BTreeMap<u8, Pe>,
    pub hosts: BTreeMap<IpAddr, Host>,
    /// While set, no BGP message is delivered.
    pub is_bgp_stalled: bool,
    /// The speaker that [`announce`](Self::announce) and the like use, 0 or 1.
    pub script: usize,
    /// Who has asked for which address.
    pub questions: Vec<(u8, IpAddr)>,
    /// Every frame that a PE has sent during [`send`](Self::send), with its port.
    tapped: Option<Vec<(u8, String, Vec<u8>)>>,
    pub(super) sightings: Vec<Sighting>,
    scripts: [Speaker; 2],
    mesh: Mesh,
    pub(super) now: Instant,
}

impl Fabric {
    /// Real PEs, each with its own further configuration, after their first elections.
    pub fn new(pes: &[(u8, &str)]) -> Self {
        let (now, mesh) = (Instant::now(), Mesh::new(pes.iter().map(|(number, _)| *number)));
        let pe =
            |&(n, more): &(u8, &str)| (n, Pe::new(n, &(more.to_owned() + &mesh.config(n)), now));
        let mut fabric = Self {
            pes: pes.iter().map(pe).collect(),
            hosts: BTreeMap::new(),
            is_bgp_stalled: false,
            script: 0,
            questions: Vec::new(),
            tapped: None,
            sightings: Vec::new(),
            scripts: SCRIPTS.map(|number| mesh.script(number, now)),
            mesh,
            now,
        };
        for number in (1..INGRESS).filter(|number| pes.iter().all(|pe| pe.0 != *number)) {
            fabric.add_hosts("core", &[&vtep(number).to_string()]);
        }
        fabric.add_hosts("spare", &[&vtep(FAR).to_string()]);
        fabric.advance(seconds(5));
        fabric
    }

    /// One real PE, which has been sent these routes.
    pub fn ingress(config: &str, routes: impl IntoIterator<Item = Route>) -> Self {
        let mut fabric = Self::new(&[(INGRESS, config)]);
        fabric.announce(routes);
        fabric
    }

    pub fn pe(&self, number: u8) -> &Pe {
        &self.pes[&number]
    }

    pub fn now(&self) -> Instant {
        self.now
    }

    pub fn engine(&mut self, number: u8) -> &mut Engine {
        &mut self.pes.get_mut(&number).unwrap().engine
    }

    /// Gives a PE another further configuration.
    pub fn reload(&mut self, pe: u8, more: &str) {
        self.begin_reload(pe, more);
        self.settle();
    }

    /// The same, but the reload gets on only with each [`step`](Self::step).
    pub fn begin_reload(&mut self, pe: u8, more: &str) {
        let text = more.to_owned() + &self.mesh.config(pe);
        self.pes.get_mut(&pe).unwrap().begin_reload(super::pe::config(pe, &text));
    }

    pub fn add_hosts(&mut self, port: &'static str, addresses: &[&str]) {
        self.hosts.extend(addresses.iter().map(|it| (ip(it), Host { port, answers_to: None })));
    }

    pub fn cut(&mut self, pe: u8, port: &str) {
        self.plug(pe, port, false);
    }

    pub fn mend(&mut self, pe: u8, port: &str) {
        self.plug(pe, port, true);
    }

    pub fn plug(&mut self, pe: u8, port: &str, is_plugged: bool) {
        self.pes.get_mut(&pe).unwrap().plug(port, is_plugged);
        self.settle();
    }

    /// Starts a drain or an undrain.
    pub fn set_drained(&mut self, pe: u8, is_drained: bool) {
        let now = self.now;
        self.engine(pe).set_drained(now, is_drained);
    }

    /// Runs until no PE is draining or undraining, with a check between any two turns. BGP's
    /// messages wait for some of them.
    #[track_caller]
    pub fn finish_drains(&mut self, mut check: impl FnMut(&mut Self)) {
        let is_moving = |pe: &Pe| {
            matches!(pe.engine.drain_state(), DrainState::Draining | DrainState::Undraining)
        };
        for turn in 0..1000 {
            self.is_bgp_stalled = turn % 3 != 0;
            self.step_after(ms(50));
            check(self);
            if !self.is_bgp_stalled && !self.pes.values().any(is_moving) {
                return;
            }
        }
        panic!("a drain does not end");
    }

    /// Puts a frame on a PE's port, and returns all that the PEs send because of it.
    pub fn send(&mut self, pe: u8, port: &str, frame: &[u8]) -> Vec<(u8, String, Vec<u8>)> {
        self.watch(|fabric| {
            fabric.pes.get_mut(&pe).unwrap().receive(port, frame);
            fabric.deliver_frames();
        })
    }

    /// Returns all that the PEs send during an action.
    pub fn watch(&mut self, action: impl FnOnce(&mut Self)) -> Vec<(u8, String, Vec<u8>)> {
        self.tapped = Some(Vec::new());
        action(self);
        self.settle();
        self.sightings.clear();
        self.tapped.take().unwrap()
    }

    pub fn announce(&mut self, routes: impl IntoIterator<Item = Route>) {
        routes.into_iter().for_each(|route| self.queue_announcement(route));
        self.settle();
    }

    pub fn withdraw(&mut self, routes: impl IntoIterator<Item = Route>) {
        routes.into_iter().for_each(|route| self.queue_withdrawal(&route));
        self.settle();
    }

    pub fn queue_announcement(&mut self, route: Route) {
        self.scripts[self.script].advertise(route.nlri, Arc::new(route.attributes)).unwrap();
    }

    pub fn queue_withdrawal(&mut self, route: &Route) {
        self.scripts[self.script].withdraw(&route.nlri.key());
    }

    /// Breaks the script's sessions, which come back by themselves.
    pub fn reset_sessions(&mut self) {
        let mut speakers = speakers(&mut self.pes, &mut self.scripts);
        self.mesh.reset(&mut speakers, SCRIPTS[self.script], self.now);
        self.settle();
    }

    /// What the script holds from a PE.
    pub fn advertised(&self, pe: u8) -> Vec<Route> {
        let routes = self.scripts[self.script].routes_after(None, usize::MAX).into_iter();
        routes
            .filter(|entry| entry.route.path.source.router_id == vtep(pe))
            .map(|it| Route {
                nlri: it.route.nlri,
                attributes: (*it.route.path.attributes).clone(),
            })
            .collect()
    }

    pub fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        self.settle();
        while self.now < end {
            let engines = self.pes.values().map(|pe| pe.engine.next_deadline());
            let next =
                engines.chain(self.scripts.iter().map(Speaker::next_deadline)).flatten().min();
            self.now = next.unwrap_or(end).max(self.now + ms(1)).min(end);
            self.settle();
        }
    }

    /// Runs until nothing is left to do at this instant.
    pub fn settle(&mut self) {
        assert!((0..10_000).any(|_| !self.step()), "the fabric does not settle");
    }

    /// Lets time pass between two turns, as on a slow machine.
    pub fn step_after(&mut self, time: Duration) {
        self.now += time;
        self.step();
    }

    /// Gives everything one turn. Returns whether more may be left to do.
    pub fn step(&mut self) -> bool {
        let now = self.now;
        let mut is_busy = self.deliver_bgp();
        for script in &mut self.scripts {
            script.tick(now);
            script.process(now, usize::MAX, &mut |_| {});
        }
        for pe in self.pes.values_mut() {
            is_busy |= pe.step(now);
        }
        is_busy | self.deliver_frames() | self.deliver_bgp()
    }

    /// Puts what has been sent into the receivers' backlogs.
    pub fn deliver_bgp(&mut self) -> bool {
        let mut speakers = speakers(&mut self.pes, &mut self.scripts);
        !self.is_bgp_stalled && self.mesh.exchange(&mut speakers, self.now)
    }

    /// Carries frames until none is under way, without any control plane. Returns whether any was.
    pub(super) fn deliver_frames(&mut self) -> bool {
        let mut is_busy = false;
        let mut rounds = 0..10_000;
        while let Some((from, frames)) = (self.pes.iter_mut())
            .map(|(number, pe)| (*number, pe.take_frames()))
            .find(|(_, frames)| !frames.is_empty())
        {
            is_busy = true;
            assert!(rounds.next().is_some(), "a frame is going round in a loop");
            frames.iter().for_each(|(port, bytes)| self.deliver(from, port, bytes));
        }
        is_busy
    }

    fn deliver(&mut self, from: u8, port: &str, bytes: &[u8]) {
        self.tapped.iter_mut().for_each(|all| all.push((from, port.into(), bytes.into())));
        let frame = frames::decode(bytes);
        for (_, pe) in self.pes.iter_mut().filter(|(to, _)| port == "core" && **to != from) {
            if frame.destination.is_group() || frame.destination == pe.mac(port) {
                pe.receive(port, bytes);
            }
        }
        let fate = match frame.content {
            Content::Question { from: asker, target } => {
                self.questions.push((from, target));
                if let Some(host) = self.hosts.get(&target).filter(|host| host.port == port) {
                    let to = host.answers_to.filter(|pe| self.pe(*pe).has_carrier(port));
                    let answer = frames::answer(&frame, target, asker);
                    self.pes.get_mut(&to.unwrap_or(from)).unwrap().receive(port, &answer);
                }
                return;
            }
            Content::Probe => Fate::Delivered { pe: from, mac: frame.destination },
            Content::Tunnelled(fate) => fate,
            Content::Other => return,
        };
        self.sightings.push(Sighting { fate, port: port.into(), vlans: frame.vlans });
    }
}

fn speakers<'a>(
    pes: &'a mut BTreeMap<u8, Pe>,
    scripts: &'a mut [Speaker; 2],
) -> BTreeMap<u8, &'a mut Speaker> {
    let engines = pes.iter_mut().map(|(number, pe)| (*number, pe.engine.speaker()));
    engines.chain(SCRIPTS.into_iter().zip(scripts)).collect()
}
