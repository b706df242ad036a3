//! BGP messages as bytes, and what to do about bad ones.

mod alike;
mod as_path;
mod attributes_read;
mod attributes_write;
mod family;
mod message;
mod nlri;
mod notification;
mod open;
mod passing_on;
mod prefix_nlri;
mod prefix_sid;
mod tunnel;
mod update_read;
mod update_write;
mod validate;

pub use family::Family;
pub use message::{HEADER_LEN, MAX_EXTENDED_LEN, MAX_MESSAGE_LEN, Message};
pub use notification::Notification;
pub use open::{Capabilities, Open, Restart};
pub use update_read::{Item, Update};
pub use update_write::{EncodeError, Template, encode_end_of_rib, encode_withdrawals};
pub(crate) use update_write::{check_fit, check_nlri};

/// Stands for a four-byte AS number in a two-byte field (RFC 6793 9).
const AS_TRANS: u16 = 23456;

/// The type codes of path attributes.
mod code {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH: u8 = 14;
    pub const MP_UNREACH: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const PMSI: u8 = 22;
    pub const TUNNEL_ENCAPSULATION: u8 = 23;
    pub const IPV6_COMMUNITIES: u8 = 25;
    pub const LARGE_COMMUNITIES: u8 = 32;
    pub const PREFIX_SID: u8 = 40;
}

/// The flags of path attributes.
mod flag {
    use super::code::*;

    pub const OPTIONAL: u8 = 0x80;
    pub const TRANSITIVE: u8 = 0x40;
    pub const PARTIAL: u8 = 0x20;
    pub const EXTENDED_LENGTH: u8 = 0x10;
    pub const CATEGORY: u8 = OPTIONAL | TRANSITIVE;

    /// The optional and transitive bits of an attribute that we know.
    pub fn category_of(code: u8) -> Option<u8> {
        match code {
            ORIGIN | AS_PATH | NEXT_HOP | LOCAL_PREF | ATOMIC_AGGREGATE => Some(TRANSITIVE),
            MED | ORIGINATOR_ID | CLUSTER_LIST | MP_REACH | MP_UNREACH => Some(OPTIONAL),
            AGGREGATOR | COMMUNITIES | EXTENDED_COMMUNITIES | AS4_PATH | AS4_AGGREGATOR | PMSI
            | TUNNEL_ENCAPSULATION | IPV6_COMMUNITIES | LARGE_COMMUNITIES | PREFIX_SID => {
                Some(OPTIONAL | TRANSITIVE)
            }
            _ => None,
        }
    }
}

/// What the encoding of an UPDATE depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Peering {
    /// Our AS.
    pub local_asn: u32,
    /// The peer's AS.
    pub remote_asn: u32,
    /// Whether both ends have the four-octet AS capability.
    pub four_octet_as: bool,
}

impl Peering {
    /// Whether the session is eBGP.
    pub fn is_external(&self) -> bool {
        self.local_asn != self.remote_asn
    }
}

/// What a fault in an UPDATE calls for (RFC 7606 2), with the fault in words.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Verdict {
    /// Go on without the attribute, TLV or NLRI.
    #[error("discarded: {0}")]
    Discard(&'static str),
    /// Treat the routes as withdrawn.
    #[error("treated as withdrawn: {0}")]
    Withdraw(&'static str),
    /// End the session with this NOTIFICATION.
    #[error("session reset: {0}")]
    Reset(&'static str, Notification),
}
