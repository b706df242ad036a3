//! DPDK's memif driver as a zero-copy client, which leaves all copying to the router.

use std::path::PathBuf;

use anyhow::Context;
use dpdk::{Device, DeviceConfig, Eal, Layout, Mbuf, Offloads, Pool, RxQueue, Started, TxQueue};
use plait_lab::{PATIENCE, wait_until};

use super::segment_file::SegmentFile;
use super::{BURST, Port};

const RING: u16 = 1024;
const LINE: usize = 64;

pub struct Dpdk {
    rx: Vec<RxQueue>,
    tx: TxQueue,
    /// For sending only. The buffers that the router writes to stay in its cache.
    pool: Pool,
    waiting: Vec<Mbuf>,
    received: Vec<Mbuf>,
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
            anyhow::Ok(Self { rx, tx: tx.remove(0), pool: sending, waiting, received })
        };
        Ok([open(0)?, open(1)?])
    }
}

impl Port for Dpdk {
    fn is_ready(&mut self) -> bool {
        if !self.waiting.is_empty() {
            self.tx.send(&mut self.waiting);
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
        for (packet, frame) in packets.iter_mut().zip(frames) {
            packet.reframe(0, frame.len());
        }
        self.tx.send(&mut self.waiting);
    }

    fn abandon(&mut self) {
        Mbuf::free_bulk(&mut self.waiting);
    }

    fn receive(&mut self, mut is_wanted: impl FnMut(usize) -> bool) -> (usize, Vec<Vec<u8>>) {
        let (mut count, mut copies) = (0, Vec::new());
        for queue in &mut self.rx {
            count += queue.receive(&mut self.received, usize::MAX);
            let wanted = self.received.iter().filter(|packet| is_wanted(packet.len()));
            copies.extend(wanted.map(|packet| packet.data().to_vec()));
            Mbuf::free_bulk(&mut self.received);
        }
        (count, copies)
    }
}
