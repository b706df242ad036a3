//! The message header, and the five types of message (RFC 4271 4, RFC 2918 3).

use super::{Family, Notification, Open};
use crate::bytes::{Put, Reader};

/// The length of the header.
pub const HEADER_LEN: usize = 19;
/// The length of the longest message.
pub const MAX_MESSAGE_LEN: usize = 4096;
/// The same toward a speaker that offers extended messages (RFC 8654).
pub const MAX_EXTENDED_LEN: usize = 65_535;

const MARKER: [u8; 16] = [0xff; 16];
const OPEN: u8 = 1;
pub(super) const UPDATE: u8 = 2;
const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;
const ROUTE_REFRESH: u8 = 5;

/// A BGP message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message<'a> {
    /// OPEN.
    Open(Open),
    /// UPDATE, with its body left for [`Update::decode`](super::Update::decode).
    Update(&'a [u8]),
    /// NOTIFICATION.
    Notification(Notification),
    /// KEEPALIVE.
    Keepalive,
    /// ROUTE-REFRESH.
    RouteRefresh {
        /// The routes that are asked for.
        family: Family,
        /// Zero in a request.
        subtype: u8,
    },
}

impl<'a> Message<'a> {
    /// The first message of a stream and its length, or `None` while it is incomplete.
    pub fn decode(stream: &'a [u8]) -> Result<Option<(Self, usize)>, Notification> {
        Self::decode_up_to(stream, MAX_MESSAGE_LEN)
    }

    /// The same, with this limit on the messages that may be extended.
    pub fn decode_up_to(
        stream: &'a [u8],
        limit: usize,
    ) -> Result<Option<(Self, usize)>, Notification> {
        let Some(&[marker @ .., high, low, kind]) = stream.first_chunk::<HEADER_LEN>() else {
            return Ok(None);
        };
        if marker != MARKER {
            return Err(Notification::NOT_SYNCHRONIZED);
        }
        let lengths = match kind {
            OPEN => 29..=MAX_MESSAGE_LEN,
            UPDATE | ROUTE_REFRESH => 23..=limit,
            NOTIFICATION => 21..=limit,
            KEEPALIVE => HEADER_LEN..=HEADER_LEN,
            _ => return Err(Notification::BAD_TYPE.with(&[kind])),
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        if !lengths.contains(&length) {
            return Err(Notification::BAD_LENGTH.with(&[high, low]));
        }
        let Some(body) = stream.get(HEADER_LEN..length) else { return Ok(None) };
        let message = match (kind, body) {
            (OPEN, _) => Self::Open(Open::decode(Reader(body))?),
            (UPDATE, _) => Self::Update(body),
            (NOTIFICATION, &[code, subcode, ref data @ ..]) => {
                Self::Notification(Notification { code, subcode, data: data.to_vec() })
            }
            (ROUTE_REFRESH, &[high, low, subtype, safi, ..]) => {
                let family = Family { afi: u16::from_be_bytes([high, low]), safi };
                Self::RouteRefresh { family, subtype }
            }
            _ => Self::Keepalive,
        };
        Ok(Some((message, length)))
    }

    /// Appends the message, cut to the longest length that is allowed.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Open(open) => frame(out, OPEN, |out| open.encode(out)),
            Self::Update(body) => frame(out, UPDATE, |out| out.extend(*body)),
            Self::Notification(notification) => frame(out, NOTIFICATION, |out| {
                out.extend([notification.code, notification.subcode]);
                out.extend(&notification.data);
            }),
            Self::Keepalive => frame(out, KEEPALIVE, |_| {}),
            Self::RouteRefresh { family, subtype } => frame(out, ROUTE_REFRESH, |out| {
                out.put_u16(family.afi);
                out.extend([*subtype, family.safi]);
            }),
        }
    }
}

/// Appends a header and whatever `body` writes.
pub(super) fn frame(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend(MARKER);
    out.extend([0, 0, kind]);
    body(out);
    out.truncate(start + if kind == UPDATE { MAX_EXTENDED_LEN } else { MAX_MESSAGE_LEN });
    let length = (out.len() - start) as u16;
    out[start + MARKER.len()..][..2].copy_from_slice(&length.to_be_bytes());
}
