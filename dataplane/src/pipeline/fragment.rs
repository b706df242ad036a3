//! IPv4 fragmentation (RFC 791 3.2).

use plait_net::wire::Ipv4Header;
use zerocopy::{FromBytes, IntoBytes};

const END_OF_OPTIONS: u8 = 0;
const NO_OPERATION: u8 = 1;
const COPIED: u8 = 0x80;

/// The pieces of a packet, one after another.
pub struct Fragments<'a> {
    header: Ipv4Header,
    options: &'a [u8],
    payload: &'a [u8],
    /// How much of the payload is written.
    done: usize,
    /// How much of it one fragment takes.
    step: usize,
}

impl<'a> Fragments<'a> {
    /// `None` if the packet may not or cannot be fragmented.
    pub fn new(bytes: &'a [u8], mtu: u16) -> Option<Self> {
        let (header, _) = Ipv4Header::read_from_prefix(bytes).ok()?;
        if header.version_length >> 4 != 4 || header.fragment.get() & Ipv4Header::DONT_FRAGMENT != 0
        {
            return None;
        }
        let (options, payload) =
            (bytes.get(Ipv4Header::LEN..header.header_len())?, bytes.get(header.header_len()..)?);
        let step = usize::from(mtu).checked_sub(header.header_len())? / 8 * 8;
        let end = usize::from(header.fragment.get() & Ipv4Header::OFFSET) * 8 + payload.len();
        (step > 0 && end <= usize::from(u16::MAX)).then_some(Self {
            header,
            options,
            payload,
            done: 0,
            step,
        })
    }

    pub fn next_length(&self) -> Option<usize> {
        let rest = self.payload.len() - self.done;
        (rest > 0).then(|| self.header.header_len() + rest.min(self.step))
    }

    /// Writes the next fragment into a buffer of [`next_length`](Self::next_length) bytes.
    pub fn write_next(&mut self, fragment: &mut [u8]) {
        let mut header = self.header;
        header.total_length.set(fragment.len() as u16);
        let (fixed, rest) = fragment.split_at_mut(Ipv4Header::LEN);
        let (options, payload) = rest.split_at_mut(self.options.len());
        payload.copy_from_slice(&self.payload[self.done..][..payload.len()]);
        options.copy_from_slice(self.options);
        if self.done > 0 {
            blank_uncopied(options);
        }
        header.fragment += (self.done / 8) as u16;
        self.done += payload.len();
        if self.done < self.payload.len() {
            header.fragment |= Ipv4Header::MORE_FRAGMENTS;
        }
        header.seal(options);
        fixed.copy_from_slice(header.as_bytes());
    }
}

/// Blanks the options that belong in the first fragment only.
fn blank_uncopied(mut options: &mut [u8]) {
    loop {
        let length = match *options {
            [] | [END_OF_OPTIONS, ..] => return,
            [NO_OPERATION, ..] | [_] => 1,
            [_, length, ..] => usize::from(length).clamp(2, options.len()),
        };
        let (option, rest) = options.split_at_mut(length);
        if option[0] & COPIED == 0 {
            option.fill(NO_OPERATION);
        }
        options = rest;
    }
}
