//! Which frames a tap is for.

use plait_net::wire::Frame;
use plait_net::{Mac, PortId};

use super::Program;
use crate::headers::open;

/// Which way a frame passes its port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// From the wire.
    In,
    /// To the wire.
    Out,
}

/// A port, or a part of its traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place {
    /// The port.
    pub port: PortId,
    /// Only the frames with these VLAN ids, packed as in [`Frame`].
    pub ethernet_tag: Option<u32>,
    /// Only those that this station of ours sends, or that are for it or for a group.
    pub station: Option<Mac>,
}

/// A program, and what it is shown of a frame.
#[derive(Debug, Clone)]
pub struct Filter {
    /// The program.
    pub program: Program,
    /// Whether it sees VLAN tags.
    pub sees_tags: bool,
    /// With VXLAN's port: it sees what a tunnel carries, in place of the tunnel.
    pub opens_tunnels: Option<u16>,
}

impl Place {
    pub(super) fn has(&self, port: PortId, direction: Direction, bytes: &[u8]) -> bool {
        let is_ours = |frame: Frame<'_>| match direction {
            Direction::In => {
                frame.destination.is_group() || Some(frame.destination) == self.station
            }
            Direction::Out => Some(frame.source) == self.station,
        };
        let has_tag = |tag| {
            Frame::parse(bytes)
                .is_some_and(|it| it.ethernet_tag == tag && (self.station.is_none() || is_ours(it)))
        };
        self.port == port && self.ethernet_tag.is_none_or(has_tag)
    }
}

impl Filter {
    /// Whether a frame passes.
    pub fn accepts(&self, bytes: &[u8]) -> bool {
        let outer = Frame::parse(bytes);
        let inner = outer.zip(self.opens_tunnels).and_then(|(outer, port)| open(&outer, port));
        match inner.map(|(.., inner)| inner).or(outer.filter(|_| !self.sees_tags)) {
            None => self.program.accepts(bytes, &[]),
            Some(Frame { destination, source, ether_type, payload, .. }) => {
                let head = [destination.0, source.0];
                let mut header = [0; 14];
                header[..12].copy_from_slice(head.as_flattened());
                header[12..].copy_from_slice(&ether_type.to_be_bytes());
                self.program.accepts(&header, payload)
            }
        }
    }
}
