//! Joins BFD to the BGP neighbours and the static routes that ask for it (RFC 5882).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_bgp::PeerId;
use plait_config::{Config, Neighbor, Route};
use plait_dataplane::{Arrival, Injection, Setup, Source};
use plait_link::bfd::{Event, Key, Sessions, Settings, State, Way};
use plait_net::wire::ether_type;
use plait_net::{InterfaceId, Renumbering, VrfId, is_link_local};

use crate::{Action, Engine, PortReading, addresses};

/// The ports' counters are read no more often than this.
const SAMPLING: Duration = Duration::from_millis(10);

pub struct Liveness {
    pub sessions: Sessions,
    /// The session of each BGP neighbour that has one.
    peers: Vec<(PeerId, Key)>,
    /// Those of static routes.
    next_hops: BTreeSet<Key>,
    /// For each link, the frames that its ports have had no room for, and when that last grew.
    overflows: Vec<(u64, Option<Instant>)>,
    sampled_at: Option<Instant>,
}

impl Liveness {
    pub fn new(config: &Config) -> Self {
        Self {
            sessions: Sessions::new(config.router.id.to_bits().into()),
            peers: Vec::new(),
            next_hops: BTreeSet::new(),
            overflows: vec![(0, None); config.links.len()],
            sampled_at: None,
        }
    }
}

/// The tables in which we run BFD.
pub fn vrfs(config: &Config) -> Vec<VrfId> {
    let neighbors = config.bgp.all().filter(|it| it.bfd.is_some()).map(|it| it.vrf);
    let routes = config.routes.iter().filter(|it| it.bfd.is_some()).map(|it| it.vrf);
    neighbors.chain(routes).collect::<BTreeSet<_>>().into_iter().collect()
}

pub fn link_of(key: Key) -> Option<InterfaceId> {
    if let Way::Link(interface) = key.way { Some(interface) } else { None }
}

fn key(vrf: VrfId, remote: IpAddr, link: Option<InterfaceId>, local: IpAddr) -> Key {
    Key { vrf, remote, way: link.map_or(Way::From(local), Way::Link) }
}

fn peer_key(local: IpAddr, neighbor: &Neighbor) -> Key {
    key(neighbor.vrf, neighbor.address, neighbor.interface, local)
}

fn next_hop_session(
    config: &Config,
    setup: &Setup,
    route: &Route,
    via: IpAddr,
) -> Option<(Key, Settings)> {
    let link = route.interface.or_else(|| config.link_to(route.vrf, via));
    let own: Vec<IpAddr> = match link {
        Some(id) => {
            let mut all =
                addresses(&config.interfaces[id.index()], setup.interfaces[id.index()].mac);
            all.sort_by_key(|it| (!it.contains(&via), is_link_local(it.addr())));
            all.iter().map(|it| it.addr()).collect()
        }
        None => config.loopbacks(route.vrf),
    };
    let local = own.into_iter().find(|own| own.is_ipv4() == via.is_ipv4())?;
    Some((key(route.vrf, via, link, local), Settings { local, timers: route.bfd? }))
}

impl Engine {
    /// A next hop that is to answer BFD leads nowhere until it does.
    pub(crate) fn watch_next_hops(&mut self, now: Instant) {
        let config = self.config.clone();
        for route in config.routes.iter().filter(|route| route.bfd.is_some()) {
            for &via in &route.via {
                if let Some((key, settings)) = next_hop_session(&config, &self.setup, route, via)
                    && self.liveness.next_hops.insert(key)
                {
                    self.start_bfd(now, key, settings);
                    self.evpn.set_silent(key.vrf, link_of(key), via, true);
                }
            }
        }
    }

    /// Takes the next hops that answer from the sessions of the running engine.
    pub(crate) fn copy_liveness(&mut self, now: Instant, old: &Self, ids: &Renumbering) {
        for (former, status) in old.liveness.sessions.iter(now) {
            let Some(key) = ids.of(former).filter(|key| self.liveness.next_hops.contains(key))
            else {
                continue;
            };
            let is_silent = match old.liveness.next_hops.contains(&former) {
                true => old.evpn.routing().is_silent(former.vrf, link_of(former), former.remote),
                false => status.state != State::Up,
            };
            self.evpn.set_silent(key.vrf, link_of(key), key.remote, is_silent);
        }
    }

    /// Starts and ends sessions as BGP neighbours come and go.
    pub(crate) fn watch_peers(&mut self, now: Instant) {
        let keys = self.speaker.monitored().map(|(peer, local, it)| (peer, peer_key(local, it)));
        if keys.eq(self.liveness.peers.iter().copied()) {
            return;
        }
        let wanted = self.speaker.monitored().filter_map(|(peer, local, neighbor)| {
            Some((peer, peer_key(local, neighbor), Settings { local, timers: neighbor.bfd? }))
        });
        let wanted: Vec<_> = wanted.collect();
        wanted.iter().for_each(|&(_, key, settings)| self.start_bfd(now, key, settings));
        let kept: BTreeSet<Key> = wanted.iter().map(|(_, key, _)| *key).collect();
        let peers = wanted.iter().map(|&(peer, key, _)| (peer, key)).collect();
        for (_, key) in std::mem::replace(&mut self.liveness.peers, peers) {
            if !kept.contains(&key) && !self.liveness.next_hops.contains(&key) {
                self.liveness.sessions.remove(key);
            }
            link_of(key).into_iter().for_each(|link| self.neighbors.unpin(now, link, key.remote));
        }
    }

    fn start_bfd(&mut self, now: Instant, key: Key, settings: Settings) {
        link_of(key).into_iter().for_each(|link| self.neighbors.pin(now, link, key.remote));
        self.liveness.sessions.add(now, key, settings);
    }

    pub(crate) fn receive_bfd(&mut self, now: Instant, arrival: Arrival, packet: &[u8]) {
        let link =
            arrival.interface.filter(|id| self.config.interfaces[id.index()].vrf == arrival.vrf);
        let outcome = self.liveness.sessions.receive(now, arrival.vrf, link, packet);
        self.count_ignored(outcome);
    }

    /// Notes which links overflow, if a BFD timer is due.
    pub(crate) fn sample_overflows<'a>(
        &mut self,
        now: Instant,
        readings: impl Fn() -> &'a [PortReading],
    ) {
        let Liveness { sessions, overflows, sampled_at, .. } = &mut self.liveness;
        let is_due = sessions.next_deadline().is_some_and(|deadline| deadline <= now);
        if !is_due || sampled_at.is_some_and(|at| now < at + SAMPLING) {
            return;
        }
        *sampled_at = Some(now);
        for (link, (missed, grew_at)) in self.links.iter().zip(overflows) {
            let ports = link.ports.iter().filter_map(|port| readings().get(port.index()));
            let total = ports.map(PortReading::missed).sum();
            if std::mem::replace(missed, total) != total {
                *grew_at = Some(now);
            }
        }
    }

    pub(crate) fn tick_bfd(&mut self, now: Instant) {
        let Liveness { sessions, overflows, .. } = &mut self.liveness;
        sessions.tick(now, |way| {
            let link = match way {
                Way::Link(id) => self.config.interfaces[id.index()].link,
                Way::From(_) => None,
            };
            match link {
                Some(link) => overflows[link.index()].1,
                None => overflows.iter().filter_map(|(_, grew_at)| *grew_at).max(),
            }
        });
    }

    pub(crate) fn follow_bfd(&mut self, now: Instant, event: Event) {
        let (key, is_silent) = match event {
            Event::Send(key, packet) => return self.send_bfd(key, packet),
            Event::Up(key) => (key, false),
            Event::Failed { key, is_independent } => {
                for (peer, _) in self.liveness.peers.iter().filter(|(_, other)| *other == key) {
                    self.speaker.bfd_failed(*peer, is_independent, now);
                }
                (key, true)
            }
        };
        self.note_change_for_reload();
        self.record_bfd(now, key, is_silent);
        if self.bfd_log.allow(now) {
            let (vrf, state) =
                (&self.config.vrfs[key.vrf.index()].name, if is_silent { "down" } else { "up" });
            tracing::info!(vrf, "BFD with {} is {state}", key.remote);
        }
        if self.liveness.next_hops.contains(&key) {
            self.evpn.set_silent(key.vrf, link_of(key), key.remote, is_silent);
        }
    }

    fn send_bfd(&mut self, key: Key, packet: Vec<u8>) {
        let (bytes, how) = match key.way {
            Way::From(_) => (packet, Injection::Routed(Arrival::own(key.vrf))),
            Way::Link(link) => {
                let mac = self.neighbors.lookup(link, key.remote);
                let Some(mac) = mac.filter(|_| self.evpn.routing().is_up(link)) else { return };
                let kind = if key.remote.is_ipv4() { ether_type::IPV4 } else { ether_type::IPV6 };
                (
                    self.setup.interfaces[link.index()].frame(mac, kind, &packet),
                    Injection::Interface(link),
                )
            }
        };
        self.actions.push_back(Action::Send(Source::Lacp, bytes, how));
    }
}
