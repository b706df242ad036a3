//! Good inputs for a fuzzer to start from. Routes and tunnel packets are those of a second PE.

use std::sync::LazyLock;
use std::time::Duration;

use plait_config::Config;

use crate::Target;
use crate::frames::{OnPort, Protocol};
use crate::router::{CORE, Router, Underlay};
use crate::script::{self, Step};
use crate::sessions;

const PROTOCOLS: [Protocol; 4] =
    [Protocol::Lacp, Protocol::Neighbors, Protocol::Multicast, Protocol::Bfd];

/// What PE 2 sends.
struct Recording {
    /// On each session: its routes, and then their withdrawal.
    updates: Vec<Vec<Vec<u8>>>,
    /// How many of the first session's come before the withdrawals.
    announced: usize,
    tunnelled: Vec<Vec<u8>>,
}

static CONFIGS: LazyLock<[[Config; 2]; 2]> = LazyLock::new(|| {
    let parse =
        |file: String| Config::parse("pe.toml", file.as_bytes()).unwrap_or_else(|e| panic!("{e}"));
    Underlay::BOTH.map(|underlay| [1, 2].map(|pe| parse(underlay.file(pe))))
});

static RECORDINGS: LazyLock<[Recording; 2]> = LazyLock::new(|| Underlay::BOTH.map(record));

fn started(underlay: Underlay, pe: u8) -> Router {
    let mut router = Router::new(CONFIGS[underlay as usize][usize::from(pe) - 1].clone(), pe);
    router.establish_sessions();
    let frames = router.stations(pe).greetings();
    play(&mut router, &frames);
    router
}

fn play(router: &mut Router, frames: &[OnPort]) {
    frames.iter().for_each(|frame| router.put(frame, 1));
    router.settle();
}

fn tell(router: &mut Router, updates: &[Vec<u8>]) {
    updates.iter().for_each(|body| router.hear(&Step { manner: 0, body }));
    router.settle();
}

/// PE 2 needs PE 1's routes before it has anything to tunnel.
fn record(underlay: Underlay) -> Recording {
    let [first, mut second] = [1, 2].map(|pe| {
        let mut router = started(underlay, pe);
        for protocol in PROTOCOLS {
            let frames = router.stations(pe).of(protocol);
            play(&mut router, &frames);
        }
        router
    });
    tell(&mut second, &first.sessions[0].updates);
    let (traffic, announced) = (second.stations(2).traffic(), second.sessions[0].updates.len());
    second.uplink.clear();
    play(&mut second, &traffic);
    let tunnelled = std::mem::take(&mut second.uplink);
    second.wait(Duration::from_secs(3));
    second.cut_tenants();
    Recording {
        updates: second.sessions.into_iter().map(|it| it.updates).collect(),
        announced,
        tunnelled,
    }
}

/// PE 1, with its sessions, its stations and the routes of PE 2.
pub fn prepared(underlay: Underlay) -> Router {
    let (mut router, recording) = (started(underlay, 1), &RECORDINGS[underlay as usize]);
    tell(&mut router, &recording.updates[0][..recording.announced]);
    router
}

/// Each seed's steps.
fn scripts(target: Target, underlay: Underlay) -> Vec<Vec<(u8, Vec<u8>)>> {
    let (stations, recording) = (prepared(underlay).stations(1), &RECORDINGS[underlay as usize]);
    let frames: Vec<OnPort> = match target {
        Target::Bgp => return bgp_scripts(recording),
        Target::Lacp => stations.of(Protocol::Lacp),
        Target::Neighbors => stations.of(Protocol::Neighbors),
        Target::Multicast => stations.of(Protocol::Multicast),
        Target::Bfd => stations.of(Protocol::Bfd),
        _ => (recording.tunnelled.iter().map(|frame| (CORE, frame.clone())))
            .chain(stations.traffic())
            .chain(PROTOCOLS.into_iter().flat_map(|it| stations.of(it)))
            .collect(),
    };
    frames
        .chunks(1)
        .chain(frames.chunks(6).filter(|_| target != Target::Packets))
        .map(Vec::from)
        .collect()
}

fn bgp_scripts(recording: &Recording) -> Vec<Vec<(u8, Vec<u8>)>> {
    // What PE 2 sends to other ASes has our AS in its path, so those sessions get a route of their own.
    let external = |way: u8, path: &[u8]| {
        let attributes =
            [&[0x40, 1, 1, 0, 0x40, 2, path.len() as u8 + 2, 2, 1][..], path, &[0x40, 3, 4]];
        let next_hop = if way == 2 { [192, 0, 2, 9] } else { [172, 16, 1, 9] };
        let rest = [&next_hop[..], &[0x80, 4, 4, 0, 0, 0, 5, 0xc0, 8, 4, 0xfd, 0xf1, 0, 1]];
        let attributes = [attributes.concat(), rest.concat()].concat();
        (way, [&[2, 0, 0, 0, attributes.len() as u8][..], &attributes, &[16, 10, 80]].concat())
    };
    let internal =
        (0..2).flat_map(|way| recording.updates[0].iter().map(move |it| (way, it.clone())));
    let others =
        [external(2, &[0, 0, 0xfd, 0xf1]), external(3, &[0xfd, 0xf2]), (0, vec![5, 0, 25, 0, 70])];
    let opens = (0..4)
        .map(|way| vec![(way as u8 | Step::UPSET, sessions::open(way)), (way as u8, vec![4])]);
    let membership = [
        &[2, 0, 0, 0, 40, 0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100][..],
        &[
            0x90, 14, 0, 22, 0, 1, 132, 4, 192, 0, 2, 22, 0, 96, 0, 0, 0xfd, 0xe8, 0, 2, 0xfd,
            0xe8, 0, 0, 0, 100,
        ],
    ];
    internal
        .chain(others)
        .chain([(1, membership.concat())])
        .map(|step| vec![step])
        .chain(opens)
        .collect()
}

impl Target {
    /// Inputs that the router understands.
    pub fn seeds(self) -> Vec<Vec<u8>> {
        match self {
            Self::Config => Underlay::BOTH.map(|it| it.file(1).into()).into(),
            Self::Api => include_str!("requests.jsonl").lines().map(Vec::from).collect(),
            _ => (Underlay::BOTH.into_iter())
                .flat_map(|it| {
                    scripts(self, it).into_iter().map(move |steps| script::write(it, &steps))
                })
                .collect(),
        }
    }
}
