//! Sets of a burst's packets. A packet's position in its burst is its *lane*.

use std::hint::select_unpredictable;
use std::ops::{BitAnd, BitOr, Sub};

use crate::BURST;
use crate::cpu::bit_of_each;

/// A value for each lane. Loops over whole ones become SIMD.
pub type PerLane<T> = [T; BURST];

/// A column of new values.
#[inline(always)]
pub fn column<T: Copy>(value: impl Fn(usize) -> T) -> PerLane<T> {
    let mut values = [value(0); BURST];
    for (lane, cell) in values.iter_mut().enumerate() {
        *cell = value(lane);
    }
    values
}

/// The low and the high halves of a column. A loop that reads no wider value than these takes twice
/// as many lanes at a time.
#[inline(always)]
pub fn halves(word: impl Fn(usize) -> u64) -> [PerLane<u32>; 2] {
    let [mut low, mut high] = [[0; BURST]; 2];
    for lane in 0..BURST {
        (low[lane], high[lane]) = (word(lane) as u32, (word(lane) >> 32) as u32);
    }
    [low, high]
}

/// A set of lanes, which iterates in order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lanes(u64);

impl Lanes {
    #[inline(always)]
    pub fn first(count: usize) -> Self {
        Self(!u64::MAX.unbounded_shl(count as u32))
    }

    /// The lanes whose byte has this bit set.
    #[inline(always)]
    pub fn with_bit(bytes: &PerLane<u8>, bit: u32) -> Self {
        let mut lanes = 0;
        for (nth, sixteen) in bytes.as_chunks().0.iter().enumerate() {
            lanes |= u64::from(bit_of_each(sixteen, bit)) << (16 * nth);
        }
        Self(lanes)
    }

    /// The lanes that pass a test. It is put to all of them, and should be fit for SIMD.
    #[inline(always)]
    pub fn such(test: impl Fn(usize) -> bool) -> Self {
        let passes = column(
            #[inline(always)]
            |lane| u8::from(test(lane)).wrapping_neg(),
        );
        Self::with_bit(&passes, 7)
    }

    /// The lanes in which two columns agree.
    #[inline(always)]
    pub fn alike<T: Copy + PartialEq>(these: &PerLane<T>, those: &PerLane<T>) -> Self {
        Self::such(
            #[inline(always)]
            |lane| these[lane] == those[lane],
        )
    }

    #[inline(always)]
    pub fn insert(&mut self, lane: usize) {
        self.insert_if(lane, true);
    }

    #[inline(always)]
    pub fn insert_if(&mut self, lane: usize, condition: bool) {
        self.0 |= u64::from(condition) << (lane % BURST);
    }

    #[inline(always)]
    pub fn contains(self, lane: usize) -> bool {
        self.0 >> (lane % BURST) & 1 == 1
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Visits them in order. For short steps: a full burst spares the search for each next lane.
    #[inline(always)]
    pub fn each(self, mut step: impl FnMut(usize)) {
        if self == Self::first(BURST) {
            for lane in 0..BURST {
                step(lane);
            }
        } else {
            for lane in self {
                step(lane);
            }
        }
    }

    /// The value that these lanes all have, if they do. That is the usual case, and lets work be
    /// done once for a burst.
    #[inline(always)]
    pub fn common<T: Copy + PartialEq>(self, values: &PerLane<T>) -> Option<T> {
        let first = values[self.into_iter().next()?];
        (self - Self::alike(values, &[first; BURST])).is_empty().then_some(first)
    }

    /// The first of these lanes and all that have its value, if they are enough to be worth
    /// handling together.
    #[inline(always)]
    pub fn run<T: Copy + PartialEq>(self, values: &PerLane<T>) -> Option<(usize, Self)> {
        let first = self.into_iter().next()?;
        let run = self & Self::alike(values, &[values[first]; BURST]);
        (run.len() >= 8).then_some((first, run))
    }

    /// Gives these lanes of a column one value.
    #[inline(always)]
    pub fn fill<T: Copy>(self, column: &mut PerLane<T>, value: T) {
        for (lane, cell) in column.iter_mut().enumerate() {
            *cell = select_unpredictable(self.contains(lane), value, *cell);
        }
    }

    /// Gives these lanes of a column new values. It asks for those of all lanes.
    #[inline(always)]
    pub fn blend<T: Copy>(self, column: &mut PerLane<T>, value: impl Fn(usize) -> T) {
        let mut values = *column;
        for (lane, cell) in values.iter_mut().enumerate() {
            *cell = value(lane);
        }
        if self != Self::first(BURST) {
            for (lane, cell) in values.iter_mut().enumerate() {
                *cell = select_unpredictable(self.contains(lane), *cell, column[lane]);
            }
        }
        *column = values;
    }

    /// Calls `add` with the number and the total size of the packets that have a key, for each key
    /// once or several times.
    #[inline(always)]
    pub fn tally(
        self,
        keys: &PerLane<u16>,
        sizes: &PerLane<u16>,
        mut add: impl FnMut(u16, usize, usize),
    ) {
        let Some(key) = self.common(keys) else {
            for lane in self {
                add(keys[lane], 1, sizes[lane].into());
            }
            return;
        };
        let mut total = 0_u32;
        if self.len() == BURST {
            for size in sizes {
                total += u32::from(*size);
            }
        } else {
            for lane in self {
                total += u32::from(sizes[lane]);
            }
        }
        add(key, self.len(), total as usize);
    }
}

impl IntoIterator for Lanes {
    type Item = usize;
    type IntoIter = Each;

    #[inline(always)]
    fn into_iter(self) -> Each {
        Each(self.0)
    }
}

pub struct Each(u64);

impl Iterator for Each {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lane = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(lane % BURST)
    }
}

impl BitOr for Lanes {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Lanes {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Lanes {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
