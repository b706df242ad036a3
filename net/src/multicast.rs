//! What multicast receivers ask for.

use std::net::IpAddr;
use std::ops::BitOr;
use std::time::Duration;

/// (S,G), or without a source (*,G).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel {
    /// The group.
    pub group: IpAddr,
    /// `None` for any.
    pub source: Option<IpAddr>,
}

impl Channel {
    /// (*,G), which sorts before the group's other channels.
    pub fn any(group: IpAddr) -> Self {
        Self { group, source: None }
    }
}

/// Whether an address is a group whose packets may leave their link.
pub fn is_routable_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_multicast() && !matches!(v4.octets(), [224, 0, 0, _]),
        IpAddr::V6(v6) => v6.is_multicast() && v6.octets()[1] & 0xf > 2,
    }
}

/// The protocol versions in which a channel is asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Versions {
    /// IGMPv2 or MLDv1.
    pub older: bool,
    /// IGMPv3 or MLDv2.
    pub latest: bool,
}

impl Versions {
    /// Whether it is asked for at all.
    pub fn any(self) -> bool {
        self.older || self.latest
    }
}

impl BitOr for Versions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { older: self.older || other.older, latest: self.latest || other.latest }
    }
}

/// How a channel stands on an interface.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Interest {
    /// By all that this PE and its peers on the segment know.
    pub wanted: Versions,
    /// By the reports that this PE has heard itself.
    pub heard: Versions,
    /// A leave that this PE has heard, and how long others have to answer it.
    pub leave: Option<(Versions, Duration)>,
}
