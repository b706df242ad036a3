//! Sending one packet many ways, for multicast and for flooding. Each copy has headers of its own,
//! and refers to the original for the rest of the payload.

use plait_net::PortId;

use super::{Context, Exit, Lane, Output};
use crate::tables::{Hop, Shape};
use crate::{Buffers, DropReason, Event, Packet};

/// How much of the payload each copy has for itself. That holds all that a rewrite looks at.
const HEAD: usize = 64;
/// Up to this length, copying costs less than a second buffer for the port to fetch and free.
const SHORT: usize = 256;

/// A lane's IP packet or payload, which no longer changes.
pub struct Original<P: Packet>(P::Shared);

impl<P: Packet> Original<P> {
    /// Returns the lane of a copy too.
    pub(super) fn new(mut packet: P, lane: &Lane) -> Result<(Self, Lane), DropReason> {
        lane.make_room(&mut packet, 0)?;
        Ok((Self(packet.share(HEAD)), Lane { offset: 0, ..*lane }))
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.as_ref()
    }
}

impl<B: Buffers> Output<B> {
    /// Sends a copy whose headers `rewrite` makes, for the tunnel in `lane` if that has one.
    pub(super) fn send_copy(
        &mut self,
        context: Context<'_>,
        original: &Original<B::Packet>,
        lane: &Lane,
        rewrite: impl FnOnce(&mut B::Packet) -> Result<PortId, Exit>,
    ) -> Result<(), Exit> {
        let bytes = original.bytes();
        let is_whole = bytes.len() <= SHORT || context.sums_payload(lane);
        let (head, tail) = bytes.split_at(if is_whole { bytes.len() } else { HEAD });
        let mut copy = self.buffers.allocate(bytes.len()).ok_or(DropReason::NoBuffer)?;
        copy.data_mut()[..head.len()].copy_from_slice(head);
        let port = rewrite(&mut copy)?;
        if !is_whole
            && context.tables.wiring.setup.ports[port.index()].takes_chains
            && copy.end_with(&original.0)
        {
            context.counters.note(Event::SharedPayload);
        } else {
            let start = copy.data().len() - tail.len();
            copy.data_mut()[start..].copy_from_slice(tail);
        }
        self.send(port, copy);
        Ok(())
    }
}

impl Context<'_> {
    /// Whether a lane's hop is a tunnel with a UDP checksum.
    fn sums_payload(self, lane: &Lane) -> bool {
        matches!(self.tables.hop(lane.hop), Hop::Tunnel(it) if it.shape.is_over_v6() && it.shape != Shape::Srv6)
            && !self.tables.wiring.setup.udp6_zero_checksum
    }

    /// Counts a copy that could not be sent.
    pub(super) fn note_failure(self, outcome: Result<(), Exit>) {
        match outcome {
            Ok(()) => {}
            Err(Exit::Drop(reason)) => self.counters.note_drop(reason),
            Err(Exit::Exceeds(_)) => self.counters.note_drop(DropReason::TooBig),
            Err(_) => self.counters.note_drop(DropReason::NoNextHop),
        }
    }
}
