//! A steady stream of packets into the router, and where and when the kernel saw each come out.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::ensure;
use nix::sys::prctl::set_timerslack;
use plait_lab::Wire;

use super::site::Site;
use crate::machine::{Cpus, pin};
use crate::workload::Frames;

/// The longest that a stream runs. The capture has room for that at the highest rate.
fn longest(interval: Duration) -> Duration {
    Duration::from_secs(20).max(interval * 80_000)
}

/// Between probes in a rush. That takes a whole CPU, which the router may want, so it is short.
const RUSH_INTERVAL: Duration = Duration::from_micros(50);
const RUSH: Duration = Duration::from_millis(10);

/// Where an IPv4 frame has its destination. No router changes a tenant's frame from there on.
const DESTINATION: usize = 30;
/// The length of that part in a small frame.
const TAIL: usize = 64 - DESTINATION;

/// A probe on the core link.
#[derive(Debug, Clone, Copy)]
pub struct Sighting {
    /// Since the Unix epoch, by the kernel's timestamp.
    pub time: Duration,
    /// Its position among the flows.
    pub flow: usize,
    pub pe: IpAddr,
}

/// What has come out so far.
pub struct Capture<'a> {
    wire: Wire,
    /// How many of the wire's frames have been looked at.
    read: usize,
    flows: HashMap<&'a [u8], usize>,
    rush_until: Arc<OnceLock<Instant>>,
    longest: Duration,
    pub sightings: Vec<Sighting>,
    /// Where each flow went last.
    pub latest: Vec<Option<IpAddr>>,
}

impl<'a> Capture<'a> {
    fn new(site: &Site, flows: &[&'a [u8]], longest: Duration) -> Self {
        Self {
            wire: site.core.far.wire(),
            read: 0,
            flows: flows.iter().map(|frame| &frame[DESTINATION..]).zip(0..).collect(),
            rush_until: Arc::default(),
            longest,
            sightings: Vec::new(),
            latest: vec![None; flows.len()],
        }
    }

    /// Speeds the stream up for a moment, once, and does something early in it. Then it waits for
    /// the end, as more work on this CPU would hold the probes up.
    pub fn rush<T>(&self, action: impl FnOnce() -> T) -> T {
        let until = *self.rush_until.get_or_init(|| Instant::now() + RUSH);
        thread::sleep(RUSH / 5);
        let outcome = action();
        thread::sleep(until.saturating_duration_since(Instant::now()));
        outcome
    }

    /// Waits until the flows' latest PEs meet a condition.
    pub fn wait_until(
        &mut self,
        what: &str,
        condition: impl Fn(&[Option<IpAddr>]) -> bool,
    ) -> anyhow::Result<()> {
        let (start, longest) = (Instant::now(), self.longest);
        while !condition(&self.latest) {
            ensure!(start.elapsed() < longest, "waited {longest:?} in vain until {what}");
            thread::sleep(Duration::from_millis(10));
            self.update();
        }
        Ok(())
    }

    /// Waits until every flow has come out.
    pub fn wait_for_all(&mut self) -> anyhow::Result<()> {
        self.wait_until("every flow is forwarded", |latest| latest.iter().all(Option::is_some))
    }

    fn update(&mut self) {
        let frames = self.wire.frames();
        for frame in &frames[std::mem::replace(&mut self.read, frames.len())..] {
            if let Some(&flow) =
                frame.bytes.last_chunk::<TAIL>().and_then(|it| self.flows.get(&it[..]))
                && let Some(&pe) = frame.bytes[DESTINATION..].first_chunk::<4>()
            {
                let pe = Ipv4Addr::from(pe).into();
                self.latest[flow] = Some(pe);
                self.sightings.push(Sighting { time: frame.time, flow, pe });
            }
        }
    }
}

impl Site {
    /// Sends the flows' frames in turn, one each `interval`, while `story` runs on the same CPU.
    pub fn probe<'a, T: Send>(
        &self,
        flows: &[&'a [u8]],
        interval: Duration,
        story: impl FnOnce(&mut Capture<'a>) -> anyhow::Result<T> + Send,
    ) -> anyhow::Result<T> {
        let longest = longest(interval);
        let (mut capture, wire) = (Capture::new(self, flows, longest), self.access.far.wire());
        let (is_over, rush_until) = (AtomicBool::new(false), capture.rush_until.clone());
        let stream = || {
            pin(self.cpus.other);
            set_timerslack(1).ok();
            let start = Instant::now();
            let mut due = start;
            for frame in flows.iter().cycle() {
                if is_over.load(Relaxed) || due - start > longest {
                    break;
                }
                wire.send(frame);
                let is_rush = rush_until.get().is_some_and(|until| due < *until);
                due = (due + if is_rush { RUSH_INTERVAL } else { interval }).max(Instant::now());
                thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        };
        thread::scope(|scope| {
            scope.spawn(stream);
            let outcome = Cpus::on(self.cpus.other, || story(&mut capture));
            is_over.store(true, Relaxed);
            outcome
        })
    }

    /// Checks that every frame comes out, and right. Tells the PE that each went to.
    pub fn check_forwarding(&self, frames: &Frames) -> anyhow::Result<Vec<IpAddr>> {
        self.probe(&frames.iter().collect::<Vec<_>>(), 2 * RUSH_INTERVAL, |capture| {
            capture.wait_for_all()?;
            let is_tunnelled = |frame: &&[u8]| frame.len() == 64 + 50 && frame[12..14] == [8, 0];
            let seen = capture.wire.frames().iter().map(|frame| &frame.bytes[..]);
            seen.filter(is_tunnelled).try_for_each(|frame| frames.check(frame).map(drop))?;
            Ok(capture.latest.iter().flatten().copied().collect())
        })
    }
}
