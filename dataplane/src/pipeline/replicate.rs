//! Sending one packet many ways, for multicast and for flooding. Each copy has headers of its own,
//! and refers to the original for the rest of the payload.

use std::cell::OnceCell;

use plait_net::PortId;
use plait_net::checksum::Sum;

use super::{Context, Exit, Lane, Output};
use crate::tables::{Hop, Shape};
use crate::{Buffers, DropReason, Event, Packet};

/// How much of the payload each copy has for itself. That holds all that a rewrite looks at. It is
/// even, so that the sum of the rest can be added to a checksum.
const HEAD: usize = 64;
/// Up to this length, copying costs less than a second buffer for the port to fetch and free.
const SHORT: usize = 256;

/// A lane's IP packet or payload, which no longer changes.
pub struct Original<P: Packet> {
    shared: P::Shared,
    /// Of what follows the head. It is made once, however many copies need it.
    sum: OnceCell<Sum>,
}

/// A copy while its headers are made.
pub struct Replica<P> {
    pub packet: P,
    lacking: (usize, Sum),
}

impl<P: Packet> Original<P> {
    /// Returns the lane of a copy too.
    pub(super) fn new(mut packet: P, lane: &Lane) -> Result<(Self, Lane), DropReason> {
        lane.make_room(&mut packet, 0)?;
        Ok((Self { shared: packet.share(HEAD), sum: OnceCell::new() }, Lane { offset: 0, ..*lane }))
    }

    pub fn bytes(&self) -> &[u8] {
        self.shared.as_ref()
    }
}

impl<P> Replica<P> {
    pub fn new(packet: P) -> Self {
        Self { packet, lacking: Default::default() }
    }
}

impl<P: Packet> Packet for Replica<P> {
    type Shared = P::Shared;

    fn data(&self) -> &[u8] {
        self.packet.data()
    }

    fn data_mut(&mut self) -> &mut [u8] {
        self.packet.data_mut()
    }

    fn reframe(&mut self, shift: isize, length: usize) -> Option<&mut [u8]> {
        self.packet.reframe(shift, length)
    }

    fn share(self, head: usize) -> P::Shared {
        self.packet.share(head)
    }

    fn end_with(&mut self, shared: &P::Shared) -> bool {
        self.packet.end_with(shared)
    }

    fn lacking(&self) -> (usize, Sum) {
        self.lacking
    }

    fn offload_udp6_checksum(&mut self, ethernet_len: usize) {
        self.packet.offload_udp6_checksum(ethernet_len);
    }
}

impl<B: Buffers> Output<B> {
    /// Sends a copy whose headers `rewrite` makes, for the tunnel in `lane` if that has one.
    pub(super) fn send_copy(
        &mut self,
        context: Context<'_>,
        original: &Original<B::Packet>,
        lane: &Lane,
        rewrite: impl FnOnce(&mut Replica<B::Packet>) -> Result<PortId, Exit>,
    ) -> Result<(), Exit> {
        let bytes = original.bytes();
        let is_whole = bytes.len() <= SHORT;
        let (head, tail) = bytes.split_at(if is_whole { bytes.len() } else { HEAD });
        let packet = self.buffers.allocate(bytes.len()).ok_or(DropReason::NoBuffer)?;
        let mut copy = Replica::new(packet);
        if context.sums_payload(lane) {
            copy.lacking = (tail.len(), *original.sum.get_or_init(|| Sum::of(tail)));
        }
        copy.data_mut()[..head.len()].copy_from_slice(head);
        let port = rewrite(&mut copy)?;
        if !is_whole
            && context.tables.wiring.setup.ports[port.index()].takes_chains
            && copy.end_with(&original.shared)
        {
            context.counters.note(Event::SharedPayload);
        } else {
            let start = copy.data().len() - tail.len();
            copy.data_mut()[start..].copy_from_slice(tail);
        }
        self.send(port, copy.packet);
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
