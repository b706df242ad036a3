//! Reading and writing big-endian fields.

use std::net::IpAddr;

/// The unread part of a message. Reading past its end gives `None`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (head, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*head)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u24(&mut self) -> Option<u32> {
        self.array().map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// A value that follows its length, which has two bytes if `wide` and otherwise one.
    pub fn value(&mut self, wide: bool) -> Option<&'a [u8]> {
        let length = if wide { self.u16()? } else { self.u8()?.into() };
        self.take(length.into())
    }
}

/// Appends fields to a message.
pub(crate) trait Put {
    fn put_u16(&mut self, value: u16);
    fn put_u24(&mut self, value: u32);
    fn put_u32(&mut self, value: u32);
    fn put_address(&mut self, address: IpAddr);
    /// The counterpart of [`Reader::value`]. The caller sees to it that the length fits.
    fn put_value(&mut self, wide: bool, write: impl FnOnce(&mut Self));
}

impl Put for Vec<u8> {
    fn put_u16(&mut self, value: u16) {
        self.extend(value.to_be_bytes());
    }

    fn put_u24(&mut self, value: u32) {
        self.extend(&value.to_be_bytes()[1..]);
    }

    fn put_u32(&mut self, value: u32) {
        self.extend(value.to_be_bytes());
    }

    fn put_address(&mut self, address: IpAddr) {
        match address {
            IpAddr::V4(v4) => self.extend(v4.octets()),
            IpAddr::V6(v6) => self.extend(v6.octets()),
        }
    }

    fn put_value(&mut self, wide: bool, write: impl FnOnce(&mut Self)) {
        let width = 1 + usize::from(wide);
        let start = self.len() + width;
        self.resize(start, 0);
        write(self);
        let length = ((self.len() - start) as u16).to_be_bytes();
        self[start - width..start].copy_from_slice(&length[2 - width..]);
    }
}
