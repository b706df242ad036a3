//! Feeds the production pipeline, and times it.

use std::net::Ipv4Addr;
use std::sync::LazyLock;

use anyhow::{Context, anyhow, ensure};
use dpdk::{Eal, Layout, Lcore, Mbuf, Pool};
use plait_dataplane::{BURST, Buffers, InstructionSet, Pipeline, TableReader};
use plait_net::PortId;

use crate::tsc;
use crate::workload::{Direction, Frames, Shares, Stamp};

/// Ports are numbered in the order of their names.
const ACCESS: PortId = PortId(0);
const CORE: PortId = PortId(1);
/// Where a tunnel over IPv4 has its far end.
const FAR_END: usize = 14 + 16;

/// DPDK starts once in a process.
static POOL: LazyLock<Result<Pool, dpdk::Error>> = LazyLock::new(|| {
    let arguments =
        ["--in-memory", "--no-pci", "--no-telemetry", "--iova-mode=va"].map(String::from);
    let cpus: Vec<usize> =
        core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect();
    Pool::new(&Eal::start(&arguments, &cpus)?, "clocks", 8191, Layout::Room(2048), None)
});

pub struct Forwarder<'a> {
    pipeline: Pipeline<Pool>,
    pool: Pool,
    frames: &'a Frames,
    next: usize,
    /// A worker with a backlog may take two at a time.
    bursts: [Vec<Mbuf>; 2],
    /// A PE outside the workload, to which a packet may go.
    pub outsider: Option<Ipv4Addr>,
    /// The numbers of the frames that went there.
    pub strays: Vec<usize>,
}

impl<'a> Forwarder<'a> {
    pub fn new(
        tables: TableReader,
        frames: &'a Frames,
        instructions: InstructionSet,
    ) -> anyhow::Result<Self> {
        let pool = *POOL.as_ref().map_err(|error| anyhow!("{error}"))?;
        let pipeline = Pipeline::new(tables, pool, instructions);
        let bursts = [(); 2].map(|()| Vec::with_capacity(BURST));
        Ok(Self { pipeline, pool, frames, next: 0, bursts, outsider: None, strays: Vec::new() })
    }

    /// Forwards every frame once, and checks all that comes out.
    pub fn check_every_frame(&mut self) -> anyhow::Result<()> {
        self.run(self.frames.count(), 1)?.1.check()
    }

    /// Clocks a packet. Every packet must come out in order, and one in 61 is checked in full.
    pub fn sample(&mut self, packets: usize) -> anyhow::Result<f64> {
        Ok(self.run(packets, 61)?.0)
    }

    fn run(&mut self, packets: usize, check_every: usize) -> anyhow::Result<(f64, Shares)> {
        let _lcore = Lcore::register()?;
        let (input, output) = if self.frames.workload.direction == Direction::Encapsulate {
            (ACCESS, CORE)
        } else {
            (CORE, ACCESS)
        };
        let (mut clocks, mut done, mut shares) = (0, 0, Shares::default());
        while done < packets {
            // Frames come in whole pairs of bursts.
            let takes_two = self.pipeline.prefers_two() && self.next.is_multiple_of(2 * BURST);
            let count = if takes_two { 2 * BURST } else { BURST };
            let numbers = self.next..self.next + count;
            (self.next, done) = (numbers.end % self.frames.count(), done + count);
            for number in numbers.clone() {
                self.bursts[number % count / BURST]
                    .push(self.pool.copy(self.frames.get(number)).context("the pool has run out")?);
            }

            let start = tsc::fenced();
            if takes_two {
                self.pipeline.receive_two(input, &mut self.bursts);
            } else {
                self.pipeline.receive(input, &mut self.bursts[0]);
            }
            clocks += tsc::fenced() - start;

            let sent = &mut self.pipeline.output().queues[output.index()];
            ensure!(sent.len() == count, "{} of {count} packets came out", sent.len());
            for (number, packet) in numbers.zip(sent.iter()) {
                ensure!(
                    Stamp::read(packet.data()).is_some_and(|stamp| stamp.number as usize == number),
                    "packets are out of order"
                );
                if self.outsider.is_some_and(|pe| packet.data()[FAR_END..][..4] == pe.octets()) {
                    self.strays.push(number);
                } else if number % check_every == 0 {
                    shares += self.frames.check(packet.data())?;
                }
            }
            Mbuf::free_bulk(sent);
        }
        Ok((clocks as f64 / done as f64, shares))
    }
}
