//! The reasons for which input is not acted on.

use std::fmt;

macro_rules! reasons {
    ($($(#[$doc:meta])* $reason:ident = $name:literal,)*) => {
        /// Why a packet, or a peer's entry, was not acted on.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Ignored {
            $($(#[$doc])* $reason,)*
        }

        impl Ignored {
            /// Every reason, each at the position `reason as usize`.
            pub const ALL: &[Self] = &[$(Self::$reason,)*];

            /// The name of the reason's counter.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$reason => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// The interface or port is down, or does not exist.
    Down = "link-down",
    /// A protocol or a kind of message that is not handled here.
    Unsupported = "unsupported-message",
    /// Too short, or a field has a value that its specification forbids.
    Malformed = "malformed-message",
    /// The checksum is wrong.
    BadChecksum = "bad-checksum",
    /// Neighbour discovery, IGMP, MLD or single-hop BFD that may have crossed a router.
    BadHopLimit = "bad-hop-limit",
    /// A piece of a datagram.
    Fragment = "fragmented-message",
    /// An IP or MAC address that no single host can have.
    NotUnicast = "not-unicast",
    /// Meant for another station.
    NotForUs = "not-for-us",
    /// Carries our own MAC address, as what a peer PE sends does.
    OwnMac = "own-mac",
    /// Another station claims one of our IP addresses.
    AddressConflict = "address-conflict",
    /// The neighbour is in none of the interface's subnets.
    OffLink = "off-link",
    /// News of a neighbour that we neither know nor asked for.
    Unsolicited = "unsolicited",
    /// An advertisement of another MAC address, without the Override flag.
    NoOverride = "no-override",
    /// The interface has as many entries as it may.
    TableFull = "neighbor-table-full",
    /// A router solicitation, router advertisement or redirect.
    RouterDiscovery = "router-discovery",
    /// More requests than we answer in a second.
    RateLimited = "rate-limited",
    /// The interface has as many multicast channels as it may.
    MembershipLimit = "membership-limit",
    /// A join for any source, of a group that is for specific ones.
    NoSource = "source-needed",
    /// A BFD packet that belongs to no session.
    NoSession = "bfd-no-session",
}

impl Ignored {
    /// Fails for this reason unless the condition holds.
    pub(crate) fn unless(self, condition: bool) -> Result<(), Self> {
        if condition { Ok(()) } else { Err(self) }
    }
}

impl fmt::Display for Ignored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl std::error::Error for Ignored {}
