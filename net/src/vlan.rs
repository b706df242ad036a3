//! The VLAN tags that tell the interfaces of one link apart.

use std::fmt;

use crate::wire::ether_type;

/// A VLAN id, 1 to 4094.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vid(u16);

impl Vid {
    /// `None` if the number is reserved or too large.
    pub fn new(number: u16) -> Option<Self> {
        (1..=4094).contains(&number).then_some(Self(number))
    }

    /// The number.
    pub fn get(self) -> u16 {
        self.0
    }
}

/// No, one or two VLAN tags.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum VlanTags {
    /// No tag.
    Untagged,
    /// One tag.
    Single(Vid),
    /// An outer and an inner tag.
    Double(Vid, Vid),
}

impl VlanTags {
    /// The ids, outermost first.
    pub fn ids(self) -> impl Iterator<Item = Vid> {
        match self {
            Self::Untagged => [None, None],
            Self::Single(vid) => [Some(vid), None],
            Self::Double(outer, inner) => [Some(outer), Some(inner)],
        }
        .into_iter()
        .flatten()
    }

    /// The Ethernet tag that stands for these in a route (RFC 9744 3).
    pub fn ethernet_tag(self) -> u32 {
        self.ids().fold(0, |tag, vid| tag << 12 | u32::from(vid.get()))
    }

    /// The length of an Ethernet header with these tags.
    pub fn header_len(self) -> usize {
        14 + 4 * self.ids().count()
    }

    /// The tags as on the wire. Any but the outermost is an 802.1Q tag.
    pub fn to_bytes(self, outer_type: u16) -> Vec<u8> {
        let types = [outer_type, ether_type::VLAN];
        self.ids()
            .zip(types)
            .flat_map(|(vid, kind)| [kind, vid.get()])
            .flat_map(u16::to_be_bytes)
            .collect()
    }
}

impl fmt::Display for VlanTags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untagged => f.write_str("untagged"),
            Self::Single(vid) => write!(f, "{}", vid.get()),
            Self::Double(outer, inner) => write!(f, "{}.{}", outer.get(), inner.get()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outer_id_takes_the_upper_twelve_bits_of_the_ethernet_tag() {
        assert_eq!(VlanTags::Untagged.ethernet_tag(), 0);
        assert_eq!(VlanTags::Single(Vid(10)).ethernet_tag(), 10);
        assert_eq!(VlanTags::Double(Vid(10), Vid(20)).ethernet_tag(), 0x00a_014);
    }
}
