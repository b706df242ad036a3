//! Changing the MAC table, and building its successor.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::{Relaxed, Release};

use plait_net::InterfaceId;

use super::{IDLE, MacKey, MacTable, Memory, PINNED, Slot};
use crate::{HopId, TableFull, Target};

pub const MAX_MACS: usize = 1 << 22;
const MIN_SLOTS: usize = 1024;
/// Slots copied with each change. The successor is then done before another sixteenth is in use.
const PACE: usize = 16;

/// What the workers know of a MAC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MacEntry {
    /// Where frames for it go. They are flooded without one, and while its group has no member.
    pub target: Option<Target>,
    /// The circuit that this PE has learned it on. A frame from it on any other is reported.
    pub home: Option<InterfaceId>,
    /// Whether such a frame is also dropped.
    pub is_pinned: bool,
}

impl MacEntry {
    /// The same as no entry.
    pub const UNKNOWN: Self = Self { target: None, home: None, is_pinned: false };

    fn words(self) -> (u32, u32) {
        let home = self.home.map_or(0, |circuit| u32::from(circuit.0) + 1);
        let target = self.target.unwrap_or(HopId::NO_ROUTE.into());
        (target.0, home | if self.is_pinned { PINNED } else { 0 })
    }
}

struct Successor {
    table: MacTable,
    keys: usize,
    /// The present table's slots before this are copied.
    cursor: usize,
}

/// What the writer knows of the present table.
#[derive(Default)]
pub struct MacWriter {
    /// MACs with an entry.
    pub live: usize,
    keys: usize,
    successor: Option<Successor>,
}

impl MacTable {
    pub fn new(slots: usize) -> std::io::Result<Self> {
        let slots = Memory::new(slots.max(MIN_SLOTS))?;
        Ok(Self { slots, seed: RandomState::new().hash_one(0) })
    }

    /// Returns the slot's position, and whether the key is new.
    fn write(&self, key: MacKey, (target, source): (u32, u32)) -> (usize, bool) {
        let (place, found) = self.view().probe(key);
        let slot = &self.slots.as_slice()[place];
        slot.target.store(target, Release);
        slot.source.store(source, Relaxed);
        slot.key.store(key.0, Release);
        (place, found.is_none())
    }
}

impl Slot {
    fn words(&self) -> Option<(u32, u32)> {
        let words = (self.target.load(Relaxed), self.source.load(Relaxed));
        ((words.0, words.1 & !IDLE) != MacEntry::UNKNOWN.words()).then_some(words)
    }
}

impl MacWriter {
    /// Returns the table's successor, if that is now complete.
    pub fn set(
        &mut self,
        table: &MacTable,
        key: MacKey,
        entry: MacEntry,
    ) -> Result<Option<MacTable>, TableFull> {
        let was_live = table.view().probe(key).1.and_then(Slot::words).is_some();
        match (was_live, entry != MacEntry::UNKNOWN) {
            (false, false) => return Ok(None),
            (false, true) => {
                self.make_room(table)?;
                self.live += 1;
            }
            (true, false) => self.live -= 1,
            (true, true) => {}
        }
        let (place, is_new) = table.write(key, entry.words());
        self.keys += usize::from(is_new);
        if let Some(successor) = self.successor.as_mut().filter(|it| place < it.cursor) {
            successor.keys += usize::from(successor.table.write(key, entry.words()).1);
        }
        Ok(self.build(table, PACE))
    }

    fn make_room(&mut self, table: &MacTable) -> Result<(), TableFull> {
        let slots = table.slots.as_slice().len();
        if self.live == MAX_MACS {
            return Err(TableFull::Macs);
        }
        if self.successor.is_none() && self.keys * 8 >= slots * 3 {
            let slots = (self.live * 4).next_power_of_two().max(slots / 2);
            let table = MacTable::new(slots).map_err(|_| TableFull::Macs)?;
            self.successor = Some(Successor { table, keys: 0, cursor: 0 });
        }
        Ok(())
    }

    /// Copies some slots to the successor, and returns it once it is complete.
    pub fn build(&mut self, table: &MacTable, count: usize) -> Option<MacTable> {
        let (successor, slots) = (self.successor.as_mut()?, table.slots.as_slice());
        for slot in slots[successor.cursor..].iter().take(count) {
            if let Some(words) = slot.words() {
                successor.table.write(MacKey(slot.key.load(Relaxed)), words);
                successor.keys += 1;
            }
            successor.cursor += 1;
        }
        let done = self.successor.take_if(|it| it.cursor == slots.len())?;
        self.keys = done.keys;
        Some(done.table)
    }

    pub fn is_building(&self) -> bool {
        self.successor.is_some()
    }

    /// Whether a frame has come from a MAC, on its own circuit, since it was set or asked about.
    pub fn was_seen(&self, table: &MacTable, key: MacKey) -> bool {
        let rearm = |table: &MacTable| {
            table.view().probe(key).1.map(|slot| slot.source.fetch_or(IDLE, Relaxed) & IDLE == 0)
        };
        self.successor.as_ref().and_then(|successor| rearm(&successor.table));
        rearm(table) == Some(true)
    }
}
