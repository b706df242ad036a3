//! Packets' headers where they lie, and their words as columns.

use crate::cpu::Avx2;
use crate::lanes::PerLane;
use crate::{BURST, Packet};

/// Some bytes of each lane's packet, or zeros.
pub struct Rows<'a, const N: usize>(pub PerLane<&'a [u8; N]>);

impl<'a, const N: usize> Rows<'a, N> {
    #[inline(always)]
    pub fn new() -> Self {
        Self(PerLane::all(const { &[0; N] }))
    }

    /// Takes the start of each frame that is long enough and not chained, and notes its length.
    /// It starts loading the frame too, and the cache line at a distance from it.
    #[inline(always)]
    pub fn locate(
        &mut self,
        packets: &'a [impl Packet],
        distance: isize,
        lengths: &mut PerLane<u16>,
    ) {
        for lane in 0..packets.len().min(BURST) {
            let (packet, frame) = (&packets[lane], packets[lane].data());
            packet.prefetch(distance);
            lengths[lane] = frame.len() as u16;
            match frame.first_chunk() {
                Some(head) if !packet.is_chained() => self.0[lane] = head,
                _ => std::hint::cold_path(),
            }
        }
    }

    /// Makes a column of each of `K` little-endian words from a position on. `K` is 4 to 8.
    #[inline(always)]
    pub fn read<const K: usize>(&self, simd: Avx2, at: usize, columns: &mut [PerLane<u32>; K]) {
        for (nth, eight) in self.0.as_chunks().0.iter().enumerate() {
            let (front, back) = (simd.transpose(eight, at), simd.transpose(eight, at + 4 * K - 16));
            for (word, column) in columns.iter_mut().enumerate() {
                column.as_chunks_mut().0[nth] =
                    if word < 4 { front[word] } else { back[word + 4 - K] };
            }
        }
    }
}
