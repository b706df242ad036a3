//! What the stages know about a burst's bridged frames, and the lookup of their destinations.

use super::{Bridged, Header, Origin};
use crate::HopId;
use crate::lanes::{Lanes, PerLane};
use crate::macs::MacKey;
use crate::pipeline::burst::Targets;
use crate::pipeline::columns::Columns;
use crate::pipeline::{Context, Lane};
use crate::tables::{Hop, Tables};

#[repr(C, align(64))]
pub struct Frames {
    /// Their offsets and lengths are those of the payloads.
    pub columns: Columns,
    destination: PerLane<MacKey>,
    rest: PerLane<u64>,
    pub targets: Targets,
    /// The frames whose destinations alone decide what becomes of them.
    pub ordinary: Lanes,
    /// Those of them whose headers lie right before their payloads, with no tag.
    pub intact: Lanes,
    /// The ordinary ones that an IRB has routed.
    pub routed: Lanes,
    /// The other frames.
    pub special: Lanes,
}

impl Frames {
    pub fn new() -> Self {
        Self {
            columns: Columns::new(),
            destination: PerLane::all(MacKey::NONE),
            rest: PerLane::all(0),
            targets: Targets::new(),
            ordinary: Lanes::default(),
            intact: Lanes::default(),
            routed: Lanes::default(),
            special: Lanes::default(),
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.columns.clear();
        [self.ordinary, self.intact, self.routed, self.special] = [Lanes::default(); 4];
    }

    #[inline(always)]
    pub fn header(&self, lane: usize) -> Header {
        Header { destination: self.destination[lane], rest: self.rest[lane] }
    }

    #[inline(always)]
    pub(super) fn set_header(&mut self, lane: usize, header: Header) {
        (self.destination[lane], self.rest[lane]) = (header.destination, header.rest);
    }

    /// Adds an ordinary frame.
    #[inline(always)]
    pub(in crate::pipeline) fn set(&mut self, index: usize, lane: &Lane, header: Header) {
        self.columns.describe(index, lane);
        self.set_header(index, header);
        self.ordinary.insert(index);
    }

    /// A frame that is not routed.
    pub(in crate::pipeline) fn get(&self, index: usize) -> (Lane, Bridged) {
        let lane = self.columns.get(index);
        let origin = if lane.arrival.tunnel.is_some() { Origin::Tunnel } else { Origin::Circuit };
        (lane, Bridged { header: self.header(index), origin })
    }

    /// Takes those of some routed packets that are for a neighbour of an IRB.
    #[inline(always)]
    pub fn take_routed(
        &mut self,
        tables: &Tables,
        routed: &Columns,
        hops: &PerLane<HopId>,
        lanes: Lanes,
    ) {
        for index in lanes {
            let lane = routed.get(index);
            if let Some(&Hop::Station { mtu, own, neighbor, .. }) =
                tables.hops.get(hops[index].index())
                && lane.length <= mtu
            {
                self.set(index, &lane, Header::new(neighbor, own, lane.ether_type()));
                self.routed.insert(index);
            }
        }
        self.columns.v6 = routed.v6 & self.routed;
    }

    /// Counts routed packets out of their IRBs.
    #[inline(always)]
    pub(in crate::pipeline) fn count_routed(&self, context: Context<'_>, sent: Lanes) {
        for lane in self.routed & sent {
            let bridge =
                context.tables.wiring.setup.bridges.get(self.destination[lane].bridge().index());
            if let Some(irb) = bridge.and_then(|bridge| bridge.irb) {
                context.counters.note_sent(irb, 1, 14 + usize::from(self.columns.length[lane]));
            }
        }
    }

    #[inline(always)]
    pub fn look_up(&mut self, tables: &Tables) {
        let macs = tables.macs();
        macs.targets(self.ordinary, &self.destination, &mut self.targets.targets);
        self.targets.choose(tables, &self.columns, self.ordinary);
    }
}
