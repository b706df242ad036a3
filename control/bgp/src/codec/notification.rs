//! The NOTIFICATION message (RFC 4271 4.5).

use std::fmt;

/// Why a connection ends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notification {
    /// The error code.
    pub code: u8,
    /// The error subcode.
    pub subcode: u8,
    /// Depends on the two.
    pub data: Vec<u8>,
}

macro_rules! notifications {
    ($($name:ident = $code:literal, $subcode:literal, $words:literal;)*) => {
        impl Notification {
            $(
                #[doc = concat!("The error \"", $words, "\".")]
                pub const $name: Self = Self { code: $code, subcode: $subcode, data: Vec::new() };
            )*

            fn words(&self) -> &'static str {
                match (self.code, self.subcode) {
                    $(($code, $subcode) => $words,)*
                    (1, _) => "message header error",
                    (2, _) => "OPEN message error",
                    (3, _) => "UPDATE message error",
                    (5, _) => "state machine error",
                    (6, _) => "cease",
                    _ => "unknown error",
                }
            }
        }
    };
}

notifications! {
    NOT_SYNCHRONIZED = 1, 1, "connection not synchronized";
    BAD_LENGTH = 1, 2, "bad message length";
    BAD_TYPE = 1, 3, "bad message type";
    MALFORMED_OPEN = 2, 0, "malformed OPEN";
    UNSUPPORTED_VERSION = 2, 1, "unsupported version";
    BAD_PEER_AS = 2, 2, "bad peer AS";
    BAD_IDENTIFIER = 2, 3, "bad BGP identifier";
    UNSUPPORTED_PARAMETER = 2, 4, "unsupported optional parameter";
    UNACCEPTABLE_HOLD_TIME = 2, 6, "unacceptable hold time";
    UNSUPPORTED_CAPABILITY = 2, 7, "unsupported capability";
    MALFORMED_ATTRIBUTES = 3, 1, "malformed attribute list";
    UNRECOGNIZED_ATTRIBUTE = 3, 2, "unrecognized well-known attribute";
    ATTRIBUTE_FLAGS = 3, 4, "attribute flags error";
    OPTIONAL_ATTRIBUTE = 3, 9, "optional attribute error";
    INVALID_NETWORK = 3, 10, "invalid network field";
    HOLD_TIMER_EXPIRED = 4, 0, "hold timer expired";
    UNEXPECTED_IN_OPEN_SENT = 5, 1, "unexpected message in OpenSent";
    UNEXPECTED_IN_OPEN_CONFIRM = 5, 2, "unexpected message in OpenConfirm";
    UNEXPECTED_IN_ESTABLISHED = 5, 3, "unexpected message in Established";
    TOO_MANY_ROUTES = 6, 1, "maximum number of routes reached";
    SHUTDOWN = 6, 2, "administrative shutdown";
    DECONFIGURED = 6, 3, "peer de-configured";
    RESET = 6, 4, "administrative reset";
    REJECTED = 6, 5, "connection rejected";
    RECONFIGURED = 6, 6, "configuration change";
    COLLISION = 6, 7, "connection collision resolution";
    OUT_OF_RESOURCES = 6, 8, "out of resources";
    BFD_DOWN = 6, 10, "BFD down";
    SEND_HOLD_TIMER_EXPIRED = 8, 0, "send hold timer expired";
}

impl Notification {
    /// The same error with data.
    pub fn with(self, data: &[u8]) -> Self {
        Self { data: data.to_vec(), ..self }
    }

    /// An administrative shutdown with a text, cut to the 255 bytes of RFC 9003.
    pub fn shutdown(text: &str) -> Self {
        let text = &text.as_bytes()[..text.floor_char_boundary(255)];
        Self::SHUTDOWN.with(&[&[text.len() as u8], text].concat())
    }

    /// The text of an administrative shutdown or reset, if it has a valid one.
    pub fn communication(&self) -> Option<&str> {
        let (length, text) = self.data.split_first()?;
        let text = str::from_utf8(text.get(..usize::from(*length))?).ok()?;
        (matches!((self.code, self.subcode), (6, 2 | 4)) && !text.is_empty()).then_some(text)
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}/{})", self.words(), self.code, self.subcode)?;
        // The peer chose the text, so its control characters are escaped.
        self.communication().map_or(Ok(()), |text| write!(f, ": {text:?}"))
    }
}
