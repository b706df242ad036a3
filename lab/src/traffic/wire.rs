//! Sending, expecting and recording raw frames.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::packet_socket::{LARGEST_FRAME, PacketSocket};
use crate::must::Must;
use crate::{Device, PATIENCE, wait_for};

const MOST_FRAMES: usize = 500_000;

/// An Ethernet frame, with its VLAN tags in place.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    /// From the destination address on.
    pub bytes: Vec<u8>,
    /// Whether the device sent it.
    pub outgoing: bool,
    /// When the kernel saw it, since the Unix epoch.
    pub time: Duration,
}

/// Sees each frame that passes a device, but for those that it sends itself.
pub struct Wire {
    device: Device,
    socket: PacketSocket,
    frames: Vec<Frame>,
    /// How many of the frames `expect` and `take` have passed.
    read: usize,
}

impl Wire {
    #[track_caller]
    pub(crate) fn open(device: &Device) -> Self {
        let socket = device.node().enter(|| PacketSocket::open(device.name()));
        let socket = socket.must(format_args!("open a packet socket on {device}"));
        Self { device: device.clone(), socket, frames: Vec::new(), read: 0 }
    }

    /// Sends a frame out of the device.
    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        self.socket.send(frame).must(format_args!("send a frame on {}", self.device));
    }

    /// Waits for the next incoming frame that matches, and passes over those before it.
    #[track_caller]
    pub fn expect(&mut self, what: &str, mut matches: impl FnMut(&[u8]) -> bool) -> Vec<u8> {
        wait_for(&format!("{} receives {what}", self.device), PATIENCE, || {
            self.frames();
            std::iter::from_fn(|| self.next_incoming()).find(|frame| matches(frame))
        })
    }

    /// The frames that have come in and were not yet passed over, without waiting.
    #[track_caller]
    pub fn take(&mut self) -> Vec<Vec<u8>> {
        self.frames();
        std::iter::from_fn(|| self.next_incoming()).collect()
    }

    /// Every frame since the start, in both directions.
    #[track_caller]
    pub fn frames(&mut self) -> &[Frame] {
        while let Some(frame) = self.socket.receive().must("receive a frame") {
            assert!(self.frames.len() < MOST_FRAMES, "too many frames on {}", self.device);
            self.frames.push(frame);
        }
        &self.frames
    }

    /// Writes [`Wire::frames`] to a new pcap file in the lab's directory.
    #[track_caller]
    pub fn save(&mut self) -> PathBuf {
        const MAGIC: u32 = 0xa1b2_c3d4;
        const VERSION_2_4: u32 = 2 | 4 << 16;
        const ETHERNET: u32 = 1;
        let header = [MAGIC, VERSION_2_4, 0, 0, LARGEST_FRAME as u32 + 4, ETHERNET];
        let mut pcap = header.map(u32::to_le_bytes).concat();
        for Frame { bytes, time, .. } in self.frames() {
            let len = bytes.len() as u32;
            let record = [time.as_secs() as u32, time.subsec_micros(), len, len];
            pcap.extend(record.map(u32::to_le_bytes).concat());
            pcap.extend(bytes);
        }
        let path = self.device.node().new_path("pcap");
        fs::write(&path, pcap).must("write a capture");
        path
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    fn next_incoming(&mut self) -> Option<Vec<u8>> {
        let mut unread = self.frames[self.read..].iter().inspect(|_| self.read += 1);
        unread.find(|frame| !frame.outgoing).map(|frame| frame.bytes.clone())
    }
}
