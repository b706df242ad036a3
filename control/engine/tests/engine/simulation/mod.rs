//! Random fabrics under random faults. `docs/simulation.md` has the method.

mod config;
mod edit;
mod loops;
mod model;
mod network;
mod plan;
mod probe;
mod scale;
mod scratch;
mod site;
mod story;
mod underlay;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use tracing::Level;
use tracing_subscriber::fmt::format::Writer;

const SEEDS: Range<u64> = 0..300;
const REPLAY: &str = "cargo test --workspace --test engine random_fabrics -- --nocapture";

thread_local! {
    /// The virtual time, for the story.
    static CLOCK: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

#[derive(Debug, Clone, Copy)]
enum Invariant {
    NoLoop,
    OwnTenant,
    OneCopy,
    FromScratch,
    AllFreed,
}

impl Invariant {
    fn fail(self, evidence: fmt::Arguments<'_>) -> ! {
        std::panic::resume_unwind(Box::new((self, evidence.to_string())))
    }
}

/// What a seed has broken, and the evidence.
fn failure(seed: u64) -> Option<(String, String)> {
    let panic = std::panic::catch_unwind(|| story::live(seed)).err()?;
    Some(match panic.downcast::<(Invariant, String)>() {
        Ok(broken) => (format!("{:?}", broken.0), broken.1),
        Err(_) => ("Panic".into(), "see above".into()),
    })
}

/// Prints the story of a seed, with the routers' own logs.
fn narrated<T>(run: impl FnOnce() -> T) -> T {
    let level = std::env::var("PLAIT_STORY").map_or(Level::INFO, |it| it.parse().unwrap());
    let clock: fn(&mut Writer<'_>) -> fmt::Result =
        |line| write!(line, "{:8.3}", CLOCK.get().as_secs_f64());
    let printer = tracing_subscriber::fmt().with_max_level(level).with_timer(clock);
    tracing::subscriber::with_default(printer.with_target(false).with_test_writer().finish(), run)
}

/// `PLAIT_SEEDS` is one seed, or a range such as `0..5000`.
fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("PLAIT_SEEDS") else { return SEEDS };
    let number = |text: &str| text.parse().expect("PLAIT_SEEDS is like 17 or 0..5000");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn random_fabrics_keep_every_invariant() {
    let (seeds, failures) = (seeds(), Mutex::new(BTreeMap::<_, Vec<_>>::new()));
    let (count, waiting) = (seeds.clone().count(), Mutex::new(seeds));
    let next = || waiting.lock().unwrap().next();
    let work = || {
        while let Some(seed) = next() {
            let failure = if count == 1 { narrated(|| failure(seed)) } else { failure(seed) };
            if let Some((invariant, evidence)) = failure {
                println!("seed {seed} breaks {invariant}: {evidence}");
                failures.lock().unwrap().entry(invariant).or_default().push(seed);
            }
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));

    let failures = failures.into_inner().unwrap();
    if let Some(seed) = failures.values().flatten().min() {
        let counts = BTreeMap::from_iter(failures.iter().map(|(name, seeds)| (name, seeds.len())));
        panic!("broken in {count} seeds: {counts:?}\nreplay: PLAIT_SEEDS={seed} {REPLAY}");
    }
}

/// Each run has other addresses, another clock and other seeds in its hash maps. The second tells
/// its story, as a replay does.
#[test]
fn a_seed_always_gives_the_same_frames_and_messages() {
    let replay = |seed| {
        let printer = tracing_subscriber::fmt().with_max_level(Level::TRACE);
        let printer = printer.with_writer(std::io::sink).finish();
        tracing::subscriber::with_default(printer, || story::live(seed))
    };
    let digests = Vec::from_iter((0..5).map(|seed| [story::live(seed), replay(seed)]));
    assert!(digests.iter().all(|[first, second]| first == second), "{digests:x?}");
    assert_ne!(digests[0], digests[1]);
}
