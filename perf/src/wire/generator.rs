//! The traffic generator: one CPU that sends into one memif port and takes from another.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use dpdk::{Device, DeviceConfig, Eal, Layout, Mbuf, Offloads, Pool, RxQueue, Started, TxQueue};
use hdrhistogram::Histogram;
use plait_lab::{PATIENCE, wait_until};

use super::remote::Job;
use super::segment_file::SegmentFile;
use crate::tsc;
use crate::workload::{Direction, Frames, Stamp, arp_reply};

const BURST: usize = 64;
const RING: u16 = 1024;
/// One burst in this many has a frame checked in full. Every frame is counted.
const CHECK_EVERY: u64 = 8;
/// What has not come back after this long is lost.
const DRAIN: Duration = Duration::from_millis(20);

struct Port {
    rx: Vec<RxQueue>,
    tx: TxQueue,
}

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
}

pub struct Generator {
    frames: Frames,
    /// Whether the device under test passes frames on unchanged.
    is_transparent: bool,
    pool: Pool,
    input: Port,
    output: Port,
    next: usize,
    sending: Vec<Mbuf>,
    receiving: Vec<Mbuf>,
    bursts: u64,
}

impl Generator {
    /// Connects as a zero-copy client, which leaves all copying to the router.
    pub fn connect(job: &Job) -> anyhow::Result<Self> {
        let (frames, is_transparent) =
            (Frames::new(job.workload, &job.workload.routes()), job.is_transparent);
        let arguments = [
            "--in-memory",
            "--single-file-segments",
            "--no-pci",
            "--no-telemetry",
            "--iova-mode=va",
        ]
        .map(String::from);
        let eal = Eal::start(&arguments, &[job.cpu])?;
        let pool = Pool::new(&eal, "generator", 8191, Layout::Room(2048), None)?;
        let memory = SegmentFile::find().context("DPDK has no huge pages")?;
        let open = |number, socket: &Path| {
            let port = Port::open(&eal, number, socket, job.queues, pool)?;
            anyhow::Ok(memory.restore().map(|()| port)?)
        };
        let (access, core) = (open(0, &job.sockets[0])?, open(1, &job.sockets[1])?);
        let (input, output) = if frames.workload.direction == Direction::Encapsulate {
            (access, core)
        } else {
            (core, access)
        };
        let (sending, receiving) = (Vec::with_capacity(BURST), Vec::with_capacity(BURST));
        Ok(Self {
            frames,
            is_transparent,
            pool,
            input,
            output,
            next: 0,
            sending,
            receiving,
            bursts: 0,
        })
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
        let ticks = |duration: Duration| (duration.as_secs_f64() * *tsc::FREQUENCY) as u64;
        let mut trial = Trial { offered: 0, received: 0, latency: Histogram::new(3)? };
        let (end, per_tick) =
            (tsc::now() + ticks(load.duration), load.rate.map(|rate| rate / *tsc::FREQUENCY));
        let (mut last, mut credit) = (tsc::now(), 0.0);
        while last < end {
            let now = tsc::now();
            match per_tick {
                Some(per_tick) => {
                    // After a pause of its own, the generator does not make up for lost time.
                    credit = (credit + (now - last) as f64 * per_tick).min(2.0 * BURST as f64);
                    let count = (credit as usize).min(BURST) / 8 * 8;
                    credit -= count as f64;
                    trial.offered += count as u64;
                    self.send(count, load.is_timed)?;
                    Mbuf::free_bulk(&mut self.sending);
                }
                None => {
                    trial.offered +=
                        self.send(if self.sending.is_empty() { BURST } else { 0 }, false)?
                }
            }
            while self.receive(&mut trial, load.is_timed)? == BURST {}
            last = now;
        }
        Mbuf::free_bulk(&mut self.sending);
        let (mut quiet_since, patience) = (tsc::now(), ticks(DRAIN));
        while tsc::now() - quiet_since < patience {
            self.answer_arp_on_input();
            if self.receive(&mut trial, load.is_timed)? > 0 {
                quiet_since = tsc::now();
            }
        }
        Ok(trial)
    }

    /// Adds `count` frames to those that wait, and returns how many the ring took.
    fn send(&mut self, count: usize, is_timed: bool) -> anyhow::Result<u64> {
        if count > 0 {
            ensure!(
                self.pool.alloc_bulk(&mut self.sending, count as u16),
                "the generator has run out of buffers"
            );
            self.sending.iter().for_each(Mbuf::prefetch_data);
            for packet in &mut self.sending {
                let frame = self.frames.get(self.next);
                packet
                    .reframe(0, frame.len())
                    .context("a frame is too long")?
                    .copy_from_slice(frame);
                self.next = if self.next + 1 == self.frames.count() { 0 } else { self.next + 1 };
            }
            if is_timed {
                let now = tsc::now();
                self.sending.iter_mut().for_each(|packet| Stamp::set_time(packet.data_mut(), now));
            }
        }
        Ok(if self.sending.is_empty() { 0 } else { self.input.tx.send(&mut self.sending) as u64 })
    }

    fn receive(&mut self, trial: &mut Trial, is_timed: bool) -> anyhow::Result<usize> {
        let count = self.output.receive(&mut self.receiving);
        // Our frames have 64 bytes or more, and ARP has fewer, so most need not be touched.
        for request in self
            .receiving
            .extract_if(.., |packet| packet.len() < 64 || is_timed && packet.data()[0] & 1 == 1)
        {
            self.output.answer(&request, self.pool);
        }
        trial.received += self.receiving.len() as u64;
        if let Some(packet) = self.receiving.last() {
            self.bursts += 1;
            if self.bursts.is_multiple_of(CHECK_EVERY) && packet.data()[0] & 1 == 0 {
                self.check(packet.data())?;
            }
        }
        if is_timed {
            let now = tsc::now();
            for stamp in self
                .receiving
                .iter()
                .filter_map(|packet| Stamp::read(packet.data()))
                .filter(|stamp| (1..now).contains(&stamp.ticks))
            {
                trial
                    .latency
                    .record(((now - stamp.ticks) as f64 / *tsc::FREQUENCY * 1e9) as u64)?;
            }
        }
        Mbuf::free_bulk(&mut self.receiving);
        Ok(count)
    }

    fn check(&self, frame: &[u8]) -> anyhow::Result<()> {
        if self.is_transparent {
            self.frames.check_unchanged(frame)
        } else {
            self.frames.check(frame)
        }
    }

    fn answer_arp_on_input(&mut self) {
        self.input.receive(&mut self.receiving);
        self.receiving.drain(..).for_each(|request| self.input.answer(&request, self.pool));
    }
}

impl Port {
    fn open(
        eal: &Eal,
        number: usize,
        socket: &Path,
        queues: u16,
        pool: Pool,
    ) -> anyhow::Result<Self> {
        let description = format!(
            "net_memif{number},role=client,socket-abstract=no,zero-copy=yes,rsize={},socket={}",
            RING.ilog2(),
            socket.display()
        );
        let config = DeviceConfig {
            rx_queues: queues,
            tx_queues: 1,
            rx_descriptors: RING,
            tx_descriptors: RING,
            mtu: None,
            rss: 0,
            offloads: Offloads::default(),
            link_interrupt: false,
        };
        let Started { port, rx, mut tx } =
            Device::open(eal, &description)?.start(&config, |_| pool)?;
        wait_until("the router takes the memif connection", PATIENCE, || {
            port.link().is_ok_and(|link| link.up)
        });
        Ok(Self { rx, tx: tx.remove(0) })
    }

    fn receive(&mut self, packets: &mut Vec<Mbuf>) -> usize {
        self.rx.iter_mut().map(|queue| queue.receive(packets, BURST)).sum()
    }

    fn answer(&mut self, request: &Mbuf, pool: Pool) {
        let reply = arp_reply(request.data())
            .and_then(|reply| plait_dataplane::Buffers::copy(&pool, &reply));
        self.tx.send(&mut reply.into_iter().collect());
    }
}
