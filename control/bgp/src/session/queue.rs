//! Holds the bodies of UPDATEs until their turn, in chunks, so that growing copies nothing.

use std::collections::VecDeque;

use memmap2::{Advice, MmapMut};

use crate::bytes::Reader;

/// Holds the longest extended message.
const SMALL_CHUNK: usize = 64 << 10;
/// Wherever it is mapped, it holds a whole huge page.
const LARGE_CHUNK: usize = 4 << 20;

/// Oldest first.
#[derive(Default)]
pub(super) struct Queue {
    chunks: VecDeque<Chunk>,
    /// Where the oldest body is in the first chunk.
    offset: usize,
    pub bytes: usize,
    pub len: usize,
    /// The sequence number of the oldest.
    first: u64,
}

impl Queue {
    /// Returns the body's sequence number.
    pub fn push(&mut self, body: &[u8]) -> u64 {
        if !self.chunks.back_mut().is_some_and(|chunk| chunk.push(body)) {
            let mut chunk = Chunk::behind(self.bytes);
            chunk.push(body);
            self.chunks.push_back(chunk);
        }
        self.bytes += 2 + body.len();
        self.len += 1;
        self.first + self.len as u64 - 1
    }

    /// Takes the oldest body, with its sequence number.
    pub fn pop(&mut self) -> Option<(u64, &[u8])> {
        if self.offset == self.chunks.front()?.filled().len() {
            self.chunks.pop_front();
            self.offset = 0;
        }
        let body = Reader(&self.chunks.front()?.filled()[self.offset..]).value(true)?;
        self.offset += 2 + body.len();
        self.bytes -= 2 + body.len();
        self.len -= 1;
        self.first += 1;
        Some((self.first - 1, body))
    }

    /// Gives back the last chunk, if all of it has been taken.
    pub fn release(&mut self) {
        if self.len == 0 && matches!(self.chunks.front(), Some(Chunk::Large { .. })) {
            self.chunks.clear();
            self.offset = 0;
        }
    }
}

/// Whole bodies, each after its length.
enum Chunk {
    Small(Vec<u8>),
    Large { memory: MmapMut, used: usize },
}

impl Chunk {
    /// A flood gets huge pages: faulting small ones in would take longer than reading it, and a
    /// mass withdrawal may wait behind it.
    fn behind(queued: usize) -> Self {
        if queued >= LARGE_CHUNK
            && let Ok(memory) = MmapMut::map_anon(LARGE_CHUNK)
        {
            // Without huge pages it is only slower.
            let _ = memory.advise(Advice::HugePage);
            return Self::Large { memory, used: 0 };
        }
        Self::Small(Vec::with_capacity(SMALL_CHUNK))
    }

    /// Tells whether there was room.
    fn push(&mut self, body: &[u8]) -> bool {
        let (length, size) = ((body.len() as u16).to_be_bytes(), 2 + body.len());
        match self {
            Self::Small(bytes) if bytes.len() + size <= SMALL_CHUNK => {
                bytes.extend(length);
                bytes.extend(body);
            }
            Self::Large { memory, used } if *used + size <= LARGE_CHUNK => {
                memory[*used..][..2].copy_from_slice(&length);
                memory[*used + 2..][..body.len()].copy_from_slice(body);
                *used += size;
            }
            _ => return false,
        }
        true
    }

    fn filled(&self) -> &[u8] {
        match self {
            Self::Small(bytes) => bytes,
            Self::Large { memory, used } => &memory[..*used],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Up to the longest that an extended message has.
    fn body(sequence: u64) -> Vec<u8> {
        vec![sequence as u8; [0, 4, 4077, 65516, 300][sequence as usize % 5]]
    }

    #[test]
    fn bodies_come_out_whole_and_in_order_across_small_and_large_chunks() {
        let mut queue = Queue::default();
        let (mut pushed, mut popped) = (0, 0);
        for (pushes, pops) in [(3, 3), (1500, 700), (200, 1000), (7, 7)] {
            for _ in 0..pushes {
                assert_eq!(queue.push(&body(pushed)), pushed);
                pushed += 1;
            }
            for _ in 0..pops {
                assert_eq!(queue.pop(), Some((popped, &body(popped)[..])));
                popped += 1;
                queue.release();
            }
            assert_eq!(queue.bytes, (popped..pushed).map(|it| 2 + body(it).len()).sum());
            let has_large = queue.chunks.iter().any(|it| matches!(it, Chunk::Large { .. }));
            assert_eq!(has_large, popped < pushed);
        }
        assert_eq!(queue.pop(), None);
    }
}
