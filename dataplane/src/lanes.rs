//! Sets of a burst's packets. A packet's position in its burst is its *lane*.

use std::ops::{BitAnd, BitOr, Deref, DerefMut, Sub};

use crate::BURST;
use crate::cpu::bit_of_each;

/// A value for each lane. Loops over whole ones become SIMD if they go by an index, but not over
/// zipped iterators. They are aligned, since SIMD is slow across cache lines.
#[derive(Debug, Clone, Copy)]
#[repr(C, align(64))]
pub struct PerLane<T>([T; BURST]);

impl<T: Copy> PerLane<T> {
    #[inline(always)]
    pub const fn all(value: T) -> Self {
        Self([value; BURST])
    }
}

impl<T> Deref for PerLane<T> {
    type Target = [T; BURST];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for PerLane<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// A column of new values.
#[inline(always)]
pub fn column<T: Copy>(value: impl Fn(usize) -> T) -> PerLane<T> {
    let mut values = PerLane::all(value(0));
    for lane in 0..BURST {
        values[lane] = value(lane);
    }
    values
}

/// Whether any lane passes a test. As SIMD, that is cheaper than to find which.
#[inline(always)]
fn any(test: impl Fn(usize) -> bool) -> bool {
    let mut has_passed = false;
    for lane in 0..BURST {
        has_passed |= test(lane);
    }
    has_passed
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
        let is_odd = |lane: usize| values[lane] != first;
        let is_mixed = if self == Self::first(BURST) {
            any(is_odd)
        } else {
            !(self & Self::such(is_odd)).is_empty()
        };
        (!is_mixed).then_some(first)
    }

    /// Those of these lanes that pass a test, which as a rule none does.
    #[inline(always)]
    pub fn few(self, test: impl Fn(usize) -> bool + Copy) -> Self {
        if any(test) { self & Self::such(test) } else { Self::default() }
    }

    /// The first of these lanes and all that have its value, if they are enough to be worth
    /// handling together.
    #[inline(always)]
    pub fn run<T: Copy + PartialEq>(self, values: &PerLane<T>) -> Option<(usize, Self)> {
        let first = self.into_iter().next()?;
        (self & Self::alike(values, &PerLane::all(values[first]))).as_run()
    }

    /// The same for lanes that are known to be alike.
    #[inline(always)]
    pub fn as_run(self) -> Option<(usize, Self)> {
        Some((self.into_iter().next()?, self)).filter(|_| self.len() >= 8)
    }

    /// Gives these lanes of a column one value.
    #[inline(always)]
    pub fn fill<T: Copy>(self, column: &mut PerLane<T>, value: T) {
        self.blend(column, |_| value);
    }

    /// Gives these lanes of a column new values, which should be fit for SIMD. That serves only if
    /// the lanes are all, since a masked store takes some processors dozens of clocks.
    #[inline(always)]
    pub fn blend<T: Copy>(self, column: &mut PerLane<T>, value: impl Fn(usize) -> T) {
        self.each(
            #[inline(always)]
            |lane| column[lane] = value(lane),
        );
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
        add(key, self.len(), self.sum(sizes));
    }

    #[inline(always)]
    pub fn sum(self, sizes: &PerLane<u16>) -> usize {
        let mut total = 0_u32;
        self.each(
            #[inline(always)]
            |lane| total += u32::from(sizes[lane]),
        );
        total as usize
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
