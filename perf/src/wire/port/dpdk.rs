//! DPDK's memif driver as a zero-copy client, which leaves all copying to the router.
//!
//! The driver takes the descriptors from the router's cache one line after another. Between distant
//! cores that is slow, so they are fetched for it. Even so a frame costs it twice what it costs the
//! [lean client](super::Lean).

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::Context;
use dpdk::{Device, DeviceConfig, Eal, Layout, Mbuf, Offloads, Pool, RxQueue, Started, TxQueue};
use memif::Onlooker;
use plait_lab::{PATIENCE, wait_until};

use super::segment_file::SegmentFile;
use super::{BURST, Port};

const RING: u16 = 1024;
const LINE: usize = 64;

pub struct Dpdk {
    /// Each with the number of frames whose descriptors have been prefetched.
    rx: Vec<(RxQueue, Onlooker, usize)>,
    tx: TxQueue,
    tx_ring: Onlooker,
    /// For sending only. The buffers that the router writes to stay in its cache.
    pool: Pool,
    waiting: Vec<Mbuf>,
    received: Vec<Mbuf>,
    sent: u64,
}

impl Dpdk {
    /// Starts DPDK, on one CPU.
    pub fn connect(sockets: &[PathBuf; 2], queues: u16, cpu: usize) -> anyhow::Result<[Self; 2]> {
        let arguments = "--in-memory --single-file-segments --no-pci --no-telemetry --iova-mode=va";
        let eal = Eal::start(&arguments.split(' ').map(String::from).collect::<Vec<_>>(), &[cpu])?;
        let pool = |name, rings: u16| {
            let count = u32::from((rings + 2) * RING) - 1;
            Pool::new(&eal, name, count, Layout::Room(2048), None)
        };
        let (sending, receiving) = (pool("sending", 2)?, pool("receiving", 2 * queues)?);
        let memory = SegmentFile::find().context("DPDK has no huge pages")?;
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
        let open = |number: usize| {
            let description = format!(
                "net_memif{number},role=client,socket-abstract=no,zero-copy=yes,rsize={},socket={}",
                RING.ilog2(),
                sockets[number].display()
            );
            let Started { port, rx, mut tx } =
                Device::open(&eal, &description)?.start(&config, |_| receiving)?;
            wait_until("the router takes the memif connection", PATIENCE, || {
                port.link().is_ok_and(|link| link.up)
            });
            memory.restore()?;
            let (waiting, received) = (Vec::new(), Vec::with_capacity(4 * BURST));
            let rings = newest_rings().context("DPDK's memif driver has no region")?;
            let ring = |nth| Onlooker::new(&rings, nth, RING.ilog2() as u8);
            let rx = rx.into_iter().zip(1..).map(|(queue, nth)| Ok((queue, ring(nth)?, 0)));
            let (rx, tx_ring) = (rx.collect::<io::Result<_>>()?, ring(0)?);
            anyhow::Ok(Self {
                rx,
                tx: tx.remove(0),
                tx_ring,
                pool: sending,
                waiting,
                received,
                sent: 0,
            })
        };
        Ok([open(0)?, open(1)?])
    }
}

/// The memory with the rings of the port that was opened last. The driver has closed its file.
fn newest_rings() -> Option<File> {
    let holds_rings = |path: &PathBuf| {
        fs::read_link(path).is_ok_and(|it| it.to_string_lossy().starts_with("/memfd:memif_region"))
    };
    let mapped = fs::read_dir("/proc/self/map_files").ok()?.flatten().map(|entry| entry.path());
    let open = |path| File::options().read(true).write(true).open(path).ok();
    let files = mapped.filter(holds_rings).filter_map(open);
    files.max_by_key(|file| file.metadata().map(|facts| facts.ino()).ok())
}

impl Port for Dpdk {
    fn is_ready(&mut self) -> bool {
        if !self.waiting.is_empty() {
            self.tx_ring.claim_free(self.waiting.len());
            self.sent += self.tx.send(&mut self.waiting) as u64;
        }
        self.waiting.is_empty()
    }

    fn send<'a>(&mut self, frames: impl ExactSizeIterator<Item = &'a [u8]> + Clone) {
        let start = self.waiting.len();
        assert!(self.pool.alloc_bulk(&mut self.waiting, frames.len() as u16));
        let packets = &mut self.waiting[start..];
        memif::stream(packets.iter_mut().zip(frames.clone()).map(|(packet, frame)| {
            let lines = packet.reframe(0, frame.len().next_multiple_of(LINE));
            (lines.expect("every frame fits a buffer").into(), frame)
        }));
        self.tx_ring.claim_free(start + packets.len());
        for (packet, frame) in packets.iter_mut().zip(frames) {
            packet.reframe(0, frame.len());
        }
        self.sent += self.tx.send(&mut self.waiting) as u64;
    }

    fn sent(&self) -> u64 {
        self.sent
    }

    fn abandon(&mut self) {
        Mbuf::free_bulk(&mut self.waiting);
    }

    fn receive(&mut self, mut is_wanted: impl FnMut(usize) -> bool) -> (usize, Vec<Vec<u8>>) {
        let (mut count, mut copies) = (0, Vec::new());
        for (queue, ring, ready) in &mut self.rx {
            // Many wait for the next call, so that their descriptors arrive meanwhile.
            let fresh = ring.prefetch_filled();
            let most = if fresh > BURST / 4 { *ready } else { *ready + fresh };
            let taken = queue.receive(&mut self.received, most);
            (count, *ready) = (count + taken, *ready + fresh - taken);
            let wanted = self.received.iter().filter(|packet| is_wanted(packet.len()));
            copies.extend(wanted.map(|packet| packet.data().to_vec()));
            Mbuf::free_bulk(&mut self.received);
        }
        (count, copies)
    }
}
