//! Several speakers, joined by wires that deliver in a random order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use plait_bgp::*;

use crate::fixtures::*;

/// A speaker's position, and one of its connections.
type End = (usize, ConnectionId);

type Table = BTreeMap<(PeerId, RouteKey), (Nlri, Arc<Path>)>;

/// A full mesh. Speaker `n` is host `n + 1`.
struct Fabric {
    speakers: Vec<Speaker>,
    /// What each speaker's changes add up to.
    tables: Vec<Table>,
    /// From each end: its other end and the bytes in flight. An empty piece is the end of file.
    wires: BTreeMap<End, (End, VecDeque<Vec<u8>>)>,
    now: Instant,
    random: fastrand::Rng,
}

impl Fabric {
    fn new(asns: &[u32], seed: u64) -> Self {
        let now = Instant::now();
        let hosts = || (1..).zip(asns.iter().copied());
        let speaker = |(host, asn)| {
            let others = hosts().filter(|(other, _)| *other != host);
            let bgp = bgp(others.map(|(n, asn)| neighbor(n, asn)));
            Speaker::new(&router(host, asn), &bgp, now)
        };
        let (speakers, tables) =
            (hosts().map(speaker).collect(), vec![BTreeMap::new(); asns.len()]);
        Self {
            speakers,
            tables,
            wires: BTreeMap::new(),
            now,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    fn run(&mut self, steps: usize) {
        for _ in 0..steps {
            self.now += Duration::from_millis(10);
            let at = self.random.usize(..self.speakers.len());
            self.speakers[at].tick(self.now);
            self.act(at);
            self.carry(at);
            let table = &mut self.tables[at];
            self.speakers[at].process(self.now, self.random.usize(..20), &mut |change| {
                let key = (change.peer, change.old.or(change.new).unwrap().nlri.key());
                let owned = |route: Route<'_>| (route.nlri, route.path.clone());
                assert_ne!(change.old, change.new);
                assert_eq!(table.remove(&key), change.old.map(owned));
                table.extend(change.new.map(|route| (key, owned(route))));
            });
        }
    }

    fn act(&mut self, at: usize) {
        while let Some(action) = self.speakers[at].next_action() {
            match action {
                Action::Connect(id) => {
                    let to = id.peer.index() + usize::from(id.peer.index() >= at);
                    let Some(far) = self.speakers[to].accept(caller(at as u8 + 1), self.now) else {
                        self.speakers[at].closed(id, "refused", self.now);
                        continue;
                    };
                    self.wires.insert((at, id), ((to, far), VecDeque::new()));
                    self.wires.insert((to, far), ((at, id), VecDeque::new()));
                    self.speakers[at].connected(id, self.now);
                }
                Action::Close(id, last) => {
                    if let Some((_, flight)) = self.wires.get_mut(&(at, id)) {
                        flight.extend([last, Vec::new()]);
                    }
                }
            }
        }
    }

    fn carry(&mut self, at: usize) {
        for (&(_, id), ((to, far), flight)) in self.wires.iter_mut().filter(|(end, _)| end.0 == at)
        {
            let output = self.speakers[at].output(id, self.now);
            let piece = output[..output.len().min(self.random.usize(1..600))].to_vec();
            self.speakers[at].sent(id, piece.len(), self.now);
            flight.extend(Some(piece).filter(|piece| !piece.is_empty()));
            for _ in 0..self.random.u8(..3) {
                match flight.pop_front().as_deref() {
                    Some([]) => self.speakers[*to].closed(*far, "closed", self.now),
                    Some(bytes) => self.speakers[*to].receive(*far, bytes, self.now),
                    None => {}
                }
            }
        }
    }

    fn cut(&mut self, at: usize, peer: PeerId) {
        for (_, id) in self.wires.keys().filter(|(from, id)| *from == at && id.peer == peer) {
            self.speakers[at].closed(*id, "cut", self.now);
        }
    }

    fn held(&self, at: usize, peer: PeerId) -> Vec<(Nlri, Arc<Path>)> {
        self.tables[at].iter().filter(|(key, _)| key.0 == peer).map(|(_, v)| v.clone()).collect()
    }
}

#[test]
fn speakers_that_all_connect_at_once_come_up_and_stay_up() {
    for seed in 0..30 {
        let mut fabric = Fabric::new(&[AS, AS, 65001], seed);
        fabric.speakers.iter_mut().for_each(|speaker| speaker.tick(fabric.now));
        fabric.run(1000);
        let view = |fabric: &Fabric| -> Vec<_> {
            let all = fabric.speakers.iter().flat_map(|speaker| speaker.neighbors(fabric.now));
            all.map(|status| (status.state, status.end_of_rib, status.flaps)).collect()
        };
        let settled = view(&fabric);
        assert!(settled.iter().all(|status| status.0 == State::Established && status.1), "{seed}");
        fabric.run(if seed == 0 { 30_000 } else { 500 });
        assert_eq!(view(&fabric), settled);
    }
}

#[test]
fn ebgp_prepends_and_keeps_the_next_hop_and_tunnels_but_not_local_pref() {
    let mut fabric = Fabric::new(&[4_200_000_000, 4_200_000_000, 65001], 1);
    let tunnels = vec![Tunnel::new(TunnelType::VXLAN, ip("192.0.2.12"))];
    let sent = Attributes { local_pref: Some(300), tunnels, ..(*attributes(77)).clone() };
    fabric.speakers[0].advertise(per_es(), Arc::new(sent.clone())).unwrap();
    fabric.run(1500);
    assert_eq!(*fabric.held(1, PeerId(0))[0].1.attributes, sent);
    let as_path =
        AsPath(vec![AsSegment { kind: AsSegmentKind::Sequence, asns: vec![4_200_000_000] }]);
    assert_eq!(
        *fabric.held(2, PeerId(0))[0].1.attributes,
        Attributes { as_path, local_pref: None, ..sent }
    );
    assert_eq!(fabric.tables.iter().map(BTreeMap::len).collect::<Vec<_>>(), [0, 1, 1]);
}

#[test]
fn losing_one_of_several_senders_leaves_the_others_untouched() {
    let mut fabric = Fabric::new(&[AS; 4], 2);
    (1..4).for_each(|at| fabric.speakers[at].advertise(prefix(1), attributes(9)).unwrap());
    fabric.run(2000);
    let before = [0, 1, 2].map(|peer| fabric.held(0, PeerId(peer)));
    assert_eq!(fabric.tables[0].len(), 3);
    fabric.speakers[3].withdraw(&prefix(1).key());
    fabric.cut(0, PeerId(0));
    fabric.run(2000);
    assert_eq!(fabric.held(0, PeerId(1)), before[1]);
    assert_eq!(fabric.held(0, PeerId(2)), []);
    assert_eq!(Arc::strong_count(&before[2][0].1), 1);
    assert_eq!(fabric.held(0, PeerId(0))[0].1.attributes, before[0][0].1.attributes);
}

#[test]
fn any_churn_with_resets_and_refreshes_converges() {
    let mut pool = [every_type(false), every_type(true), [per_es(); 8]].concat();
    pool.extend((0..10).flat_map(|n| [prefix(n), prefix_with(n, ESI, 7)]));
    for seed in 0..20 {
        let mut fabric = Fabric::new(&[AS, AS], seed);
        let mut wanted = BTreeMap::new();
        for _ in 0..1000 {
            let (route, host) = (pool[fabric.random.usize(..pool.len())], fabric.random.u8(1..4));
            match fabric.random.u8(..200) {
                0 => fabric.cut(usize::from(host % 2), PeerId(0)),
                1..4 => drop(fabric.speakers[1].request_refresh(PeerId(0))),
                4..80 => {
                    fabric.speakers[0].withdraw(&route.key());
                    wanted.remove(&route.key());
                }
                _ => {
                    fabric.speakers[0].advertise(route, attributes(host)).unwrap();
                    wanted.insert(route.key(), (route, attributes(host).next_hop));
                }
            }
            fabric.run(usize::from(host - 1));
        }
        fabric.run(4000);
        let wanted: Vec<_> = wanted.into_values().collect();
        let held = fabric.held(1, PeerId(0));
        let held: Vec<_> =
            held.iter().map(|(nlri, path)| (*nlri, path.attributes.next_hop)).collect();
        let local = fabric.speakers[0].local_routes_after(None).filter_map(|(_, route)| route);
        let local: Vec<_> = local.map(|route| (route.nlri, route.attributes.next_hop)).collect();
        assert_eq!((&held, &local), (&wanted, &wanted), "seed {seed}");
    }
}
