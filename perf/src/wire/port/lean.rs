//! Our own memif client, which needs no mbufs.

use std::io;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use memif::Client;
use plait_lab::PATIENCE;

use super::{BURST, Port};

pub struct Lean {
    client: Client,
    sent: u64,
}

impl Lean {
    pub fn connect(socket: &Path, queues: u16) -> io::Result<Self> {
        // DPDK's servers listen before they take a client.
        let deadline = Instant::now() + PATIENCE;
        loop {
            match Client::connect(socket, queues) {
                Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(20)),
                outcome => break outcome.map(|client| Self { client, sent: 0 }),
            }
        }
    }
}

impl Port for Lean {
    fn is_ready(&mut self) -> bool {
        self.client.room(2 * BURST) >= BURST
    }

    fn send<'a>(&mut self, frames: impl ExactSizeIterator<Item = &'a [u8]> + Clone) {
        self.client.room(2 * frames.len());
        self.sent += self.client.send(frames) as u64;
    }

    fn sent(&self) -> u64 {
        self.sent
    }

    fn receive(&mut self, mut is_wanted: impl FnMut(usize) -> bool) -> (usize, Vec<Vec<u8>>) {
        let mut copies = Vec::new();
        let count = self.client.receive(|frame| {
            if is_wanted(frame.size()) {
                let mut bytes = vec![0; frame.size()];
                frame.read(&mut bytes);
                copies.push(bytes);
            }
        });
        (count, copies)
    }
}
