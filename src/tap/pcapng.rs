//! A pcapng file, with an interface for each port. Each block is written whole and at once, so that a
//! reader of a pipe sees a frame as soon as we do.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::interface_statistics::{
    InterfaceStatisticsBlock, InterfaceStatisticsOption,
};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};
use plait_api::{CapturedFrame, Direction};

/// What tcpdump states when it keeps whole frames.
const WHOLE: u32 = 262_144;

pub struct Pcapng {
    file: File,
    encoder: PcapNgWriter<Vec<u8>>,
    ports: Vec<String>,
    pub captured: u64,
    pub lost: u64,
}

impl Pcapng {
    pub fn start(
        file: File,
        ports: Vec<String>,
        snap_length: Option<u32>,
        filter: &str,
    ) -> anyhow::Result<Self> {
        let encoder = PcapNgWriter::new(Vec::new())?;
        let mut pcapng = Self { file, encoder, ports: ports.clone(), captured: 0, lost: 0 };
        for port in ports {
            let mut block =
                InterfaceDescriptionBlock::new(DataLink::ETHERNET, snap_length.unwrap_or(WHOLE));
            block.options.push(InterfaceDescriptionOption::IfName(port.into()));
            if !filter.is_empty() {
                // The first byte says that it is text.
                let text = [&[0], filter.as_bytes()].concat();
                block.options.push(InterfaceDescriptionOption::IfFilter(text.into()));
            }
            pcapng.write(block)?;
        }
        Ok(pcapng)
    }

    pub fn add(&mut self, frame: CapturedFrame) -> anyhow::Result<()> {
        let port = self.ports.iter().position(|port| *port == frame.port);
        let flags = match frame.direction {
            Direction::In => 1,
            Direction::Out => 2,
        };
        self.write(EnhancedPacketBlock {
            interface_id: port.context("the router's ports have changed")? as u32,
            timestamp: Duration::from_micros(frame.time_us),
            original_len: frame.length as u32,
            data: frame.data.into(),
            options: vec![EnhancedPacketOption::Flags(flags)],
        })?;
        self.captured += 1;
        Ok(())
    }

    /// Notices a pipe whose reader has gone while there is nothing to write.
    pub fn check_reader(&self) -> io::Result<()> {
        let fds = &mut [PollFd::new(self.file.as_fd(), PollFlags::empty())];
        match poll(fds, PollTimeout::ZERO) {
            Ok(1) => Err(ErrorKind::BrokenPipe.into()),
            _ => Ok(()),
        }
    }

    /// Notes what was lost. That is not known by port, so the first has it all.
    pub fn finish(&mut self) -> anyhow::Result<()> {
        self.write(InterfaceStatisticsBlock {
            interface_id: 0,
            timestamp: SystemTime::now().duration_since(UNIX_EPOCH)?,
            options: vec![InterfaceStatisticsOption::IsbIfDrop(self.lost)],
        })
    }

    fn write<'a>(&mut self, block: impl PcapNgBlock<'a>) -> anyhow::Result<()> {
        self.encoder.write_pcapng_block(block)?;
        let bytes = std::mem::take(self.encoder.get_mut());
        self.file.write_all(&bytes).context("cannot write the capture")
    }
}
