//! Our own memif client, which needs no mbufs.

use std::io;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use memif::Client;
use plait_lab::PATIENCE;

use super::{BURST, Port};

pub struct Lean(Client);

impl Lean {
    pub fn connect(socket: &Path, queues: u16) -> io::Result<Self> {
        // DPDK's servers listen before they take a client.
        let deadline = Instant::now() + PATIENCE;
        loop {
            match Client::connect(socket, queues) {
                Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(20)),
                outcome => break outcome.map(Self),
            }
        }
    }
}

impl Port for Lean {
    fn is_ready(&mut self) -> bool {
        self.0.room(2 * BURST) >= BURST
    }

    fn send<'a>(&mut self, frames: impl ExactSizeIterator<Item = &'a [u8]> + Clone) {
        self.0.room(2 * frames.len());
        self.0.send(frames);
    }

    fn receive(&mut self, mut is_wanted: impl FnMut(usize) -> bool) -> (usize, Vec<Vec<u8>>) {
        let mut copies = Vec::new();
        let count = self.0.receive(|frame| {
            if is_wanted(frame.size()) {
                let mut bytes = vec![0; frame.size()];
                frame.read(&mut bytes);
                copies.push(bytes);
            }
        });
        (count, copies)
    }
}
