//! The state of a member port, for display.

use super::PortInfo;

/// The state of the receive machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Receive {
    /// There is no carrier.
    Disabled,
    /// An LACPDU is overdue, or the first is awaited.
    Expired,
    /// None came.
    Defaulted,
    /// The partner's LACPDUs arrive.
    Current,
}

impl Receive {
    /// The word for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Disabled => "disabled",
            Self::Expired => "expired",
            Self::Defaulted => "defaulted",
            Self::Current => "current",
        }
    }
}

/// Whether a port is part of the aggregate, or why not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Selection {
    /// It is.
    Selected,
    /// It would be, but the link stands by.
    Standby,
    /// It has no partner.
    NoPartner,
    /// Its partner has our own system id.
    Looped,
    /// Its partner cannot be aggregated with the link's.
    OtherPartner,
}

impl Selection {
    /// The word for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Selected => "selected",
            Self::Standby => "standby",
            Self::NoPartner => "no-partner",
            Self::Looped => "looped",
            Self::OtherPartner => "other-partner",
        }
    }
}

/// The PDUs of a port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    /// LACPDUs sent.
    pub sent: u64,
    /// LACPDUs received.
    pub received: u64,
    /// Marker PDUs answered.
    pub markers: u64,
    /// Frames that were refused.
    pub ignored: u64,
}

/// A member port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MemberStatus {
    /// Whether it hears its partner.
    pub receive: Receive,
    /// Whether it is part of the aggregate.
    pub selection: Selection,
    /// Whether its frames are taken in.
    pub collecting: bool,
    /// Whether frames may leave by it.
    pub distributing: bool,
    /// What it says of itself.
    pub actor: PortInfo,
    /// What it knows of the other end.
    pub partner: Option<PortInfo>,
    /// Its PDUs.
    pub counters: Counters,
}
