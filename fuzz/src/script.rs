//! An input as a list of steps. They are parted by a mark and not by lengths, so that a fuzzer can
//! make one longer without spoiling the rest.

use std::time::Duration;

use crate::router::Underlay;

const MARK: [u8; 4] = *b"\n--\n";

/// A frame or a BGP message, behind one byte that says how it arrives.
pub struct Step<'a> {
    pub manner: u8,
    pub body: &'a [u8],
}

impl Step<'_> {
    /// Its lengths and checksums are left as they are.
    pub const RAW: u8 = 0x08;
    /// Its session starts anew, or its port loses or regains the carrier.
    pub const UPSET: u8 = 0x10;

    /// The port or the session.
    pub fn way(&self, count: usize) -> usize {
        usize::from(self.manner & 7) % count
    }

    pub fn has(&self, flag: u8) -> bool {
        self.manner & flag != 0
    }

    /// The time that passes after it.
    pub fn pause(&self) -> Duration {
        Duration::from_millis([0, 0, 0, 1, 100, 1100, 4000, 31_000][usize::from(self.manner >> 5)])
    }
}

pub fn read(input: &[u8]) -> (Underlay, impl Iterator<Item = Step<'_>>) {
    let (first, mut rest) = input.split_first().unwrap_or((&0, &[]));
    let steps = std::iter::from_fn(move || {
        let (&manner, tail) = rest.split_first()?;
        let end = tail.windows(MARK.len()).position(|it| it == MARK).unwrap_or(tail.len());
        rest = tail.get(end + MARK.len()..).unwrap_or_default();
        Some(Step { manner, body: &tail[..end] })
    });
    (Underlay::BOTH[usize::from(first & 1)], steps.take(16))
}

pub fn write(underlay: Underlay, steps: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let steps = steps.iter().flat_map(|(manner, body)| [&[*manner][..], body, &MARK].concat());
    [underlay as u8].into_iter().chain(steps).collect()
}
