//! The traffic generator: one CPU that sends into one memif port and takes from another.

use std::time::{Duration, Instant};

use anyhow::ensure;
use hdrhistogram::Histogram;

use super::port::{BURST, Port};
use crate::tsc;
use crate::workload::{Direction, Frames, Shares, Stamp, arp_reply};

/// One frame in this many is checked in full. Every frame is counted.
const CHECK_EVERY: u64 = 509;
/// What has not come back after this long is lost.
const DRAIN: Duration = Duration::from_millis(20);
/// The same when the router is held to account. It outlasts a pause of the router's CPU.
const LAST_DRAIN: Duration = Duration::from_millis(100);

/// What to send.
#[derive(Debug, Clone, Copy)]
pub struct Load {
    /// Packets a second. One that finds the router's ring full is lost, as it would be at a NIC.
    /// `None` is as many as the ring takes.
    pub rate: Option<f64>,
    pub duration: Duration,
    /// Whether to look at every frame that comes back, for its time stamp.
    pub is_timed: bool,
}

pub struct Trial {
    pub offered: u64,
    pub received: u64,
    /// In nanoseconds.
    pub latency: Histogram<u64>,
    /// Of the frames that were checked.
    pub shares: Shares,
}

impl Trial {
    fn new() -> anyhow::Result<Self> {
        Ok(Self { offered: 0, received: 0, latency: Histogram::new(3)?, shares: Shares::default() })
    }
}

pub struct Generator<'a, P> {
    frames: &'a Frames,
    /// Whether the router passes frames on unchanged.
    is_transparent: bool,
    input: P,
    output: P,
    next: usize,
    /// The frames that the router has taken and not given back, since they were last counted.
    missing: i64,
}

impl<'a, P: Port> Generator<'a, P> {
    pub fn new(frames: &'a Frames, [access, core]: [P; 2], is_transparent: bool) -> Self {
        let (input, output) = match frames.workload.direction {
            Direction::Encapsulate => (access, core),
            Direction::Decapsulate => (core, access),
        };
        Self { frames, is_transparent, input, output, next: 0, missing: 0 }
    }

    /// Sends gently until the packets come back.
    pub fn warm_up(&mut self) -> anyhow::Result<()> {
        let deadline = Instant::now() + Duration::from_secs(20);
        loop {
            let trial = self.run(Load {
                rate: Some(50_000.0),
                duration: Duration::from_millis(100),
                is_timed: true,
            })?;
            if trial.received * 10 > trial.offered * 9 {
                return Ok(());
            }
            ensure!(
                Instant::now() < deadline,
                "{} of {} packets come back",
                trial.received,
                trial.offered
            );
        }
    }

    pub fn run(&mut self, load: Load) -> anyhow::Result<Trial> {
        let (mut trial, sent_before) = (Trial::new()?, self.input.sent());
        let (end, per_tick) =
            (tsc::now() + ticks(load.duration), load.rate.map(|rate| rate / *tsc::FREQUENCY));
        let (mut last, mut credit) = (tsc::now(), 0.0);
        while last < end {
            let now = tsc::now();
            match per_tick {
                Some(per_tick) => {
                    // After a pause of its own, the generator does not make up for lost time.
                    credit = (credit + (now - last) as f64 * per_tick).min(BURST as f64);
                    let count = credit as usize / 8 * 8;
                    credit -= count as f64;
                    trial.offered += count as u64;
                    self.send(count, load.is_timed);
                    self.input.abandon();
                }
                None if self.input.is_ready() => {
                    trial.offered += BURST as u64;
                    self.send(BURST, false);
                }
                None => {}
            }
            self.receive(&mut trial, load.is_timed)?;
            last = now;
        }
        self.input.abandon();
        self.missing += (self.input.sent() - sent_before) as i64;
        self.drain(&mut trial, DRAIN, load.is_timed)?;
        Ok(trial)
    }

    /// How many frames the router has taken from its ring and not given back, since the last call.
    pub fn count_missing(&mut self) -> anyhow::Result<u64> {
        self.drain(&mut Trial::new()?, LAST_DRAIN, false)?;
        // A router may send a few frames of its own.
        Ok(std::mem::take(&mut self.missing).max(0) as u64)
    }

    fn drain(
        &mut self,
        trial: &mut Trial,
        patience: Duration,
        is_timed: bool,
    ) -> anyhow::Result<()> {
        let (mut quiet_since, patience) = (tsc::now(), ticks(patience));
        loop {
            // The last look comes after the time is up, in case this CPU has had a pause.
            let is_over = tsc::now() - quiet_since > patience;
            let (_, requests) = self.input.receive(|_| true);
            answer(&mut self.input, &requests);
            if self.receive(trial, is_timed)? > 0 {
                quiet_since = tsc::now();
            } else if is_over {
                self.missing -= trial.received as i64;
                return Ok(());
            }
        }
    }

    fn send(&mut self, count: usize, is_timed: bool) {
        if count == 0 {
            return;
        }
        if self.next + count > self.frames.count() {
            self.next = 0;
        }
        let frames = (self.next..self.next + count).map(|number| self.frames.get(number));
        self.next += count;
        if !is_timed {
            return self.input.send(frames);
        }
        let mut stamped: Vec<_> = frames.map(<[u8]>::to_vec).collect();
        let now = tsc::now();
        stamped.iter_mut().for_each(|frame| Stamp::set_time(frame, now));
        self.input.send(stamped.iter().map(Vec::as_slice));
    }

    fn receive(&mut self, trial: &mut Trial, is_timed: bool) -> anyhow::Result<usize> {
        let mut number = trial.received;
        let (count, copies) = self.output.receive(|size| {
            number += 1;
            // Our frames have 64 bytes or more, and ARP has fewer, so most need not be touched.
            is_timed || size < 64 || number.is_multiple_of(CHECK_EVERY)
        });
        if copies.is_empty() {
            trial.received += count as u64;
            return Ok(count);
        }
        let now = tsc::now();
        let (requests, ours): (Vec<_>, Vec<_>) =
            copies.into_iter().partition(|frame| frame.len() < 64 || frame[0] & 1 == 1);
        answer(&mut self.output, &requests);
        trial.received += (count - requests.len()) as u64;
        if let Some(frame) = ours.last() {
            trial.shares += self.check(frame)?;
        }
        let stamps = ours.iter().filter_map(|frame| Stamp::read(frame));
        for stamp in stamps.filter(|stamp| (1..now).contains(&stamp.ticks)) {
            trial.latency.record(((now - stamp.ticks) as f64 / *tsc::FREQUENCY * 1e9) as u64)?;
        }
        Ok(count)
    }

    fn check(&self, frame: &[u8]) -> anyhow::Result<Shares> {
        if self.is_transparent {
            self.frames.check_unchanged(frame).map(|()| Shares::default())
        } else {
            self.frames.check(frame)
        }
    }
}

fn ticks(duration: Duration) -> u64 {
    (duration.as_secs_f64() * *tsc::FREQUENCY) as u64
}

fn answer(port: &mut impl Port, requests: &[Vec<u8>]) {
    for reply in requests.iter().filter_map(|request| arp_reply(request)) {
        port.send([&reply[..]].into_iter());
        port.abandon();
    }
}
