//! EVPN routes and their keys (RFC 7432 7, RFC 9136 3, RFC 9251 9).

use std::fmt;
use std::net::IpAddr;

use plait_net::{Esi, IpNet, Mac, Rd};

/// An EVPN route. Labels are the raw 24 bits, whose meaning depends on the encapsulation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Nlri {
    /// Type 1, Ethernet Auto-Discovery.
    AutoDiscovery {
        /// The route distinguisher.
        rd: Rd,
        /// The segment.
        esi: Esi,
        /// The Ethernet tag; [`Nlri::MAX_ET`] in an A-D per ES route.
        tag: u32,
        /// Not in the key.
        label: u32,
    },
    /// Type 2, MAC/IP Advertisement.
    MacIp {
        /// The route distinguisher.
        rd: Rd,
        /// Not in the key.
        esi: Esi,
        /// The Ethernet tag.
        tag: u32,
        /// The host's MAC address.
        mac: Mac,
        /// The host's IP address.
        ip: Option<IpAddr>,
        /// For bridging. Not in the key.
        label1: u32,
        /// For routing. Not in the key.
        label2: Option<u32>,
    },
    /// Type 3, Inclusive Multicast Ethernet Tag.
    InclusiveMulticast {
        /// The route distinguisher.
        rd: Rd,
        /// The Ethernet tag.
        tag: u32,
        /// The originating router.
        originator: IpAddr,
    },
    /// Type 4, Ethernet Segment.
    Segment {
        /// The route distinguisher.
        rd: Rd,
        /// The segment.
        esi: Esi,
        /// The originating router.
        originator: IpAddr,
    },
    /// Type 5, IP Prefix.
    Prefix {
        /// The route distinguisher.
        rd: Rd,
        /// Not in the key.
        esi: Esi,
        /// The Ethernet tag.
        tag: u32,
        /// Without host bits.
        prefix: IpNet,
        /// Of the prefix's IP version; `None` stands for zero. Not in the key.
        gateway: Option<IpAddr>,
        /// Not in the key.
        label: u32,
    },
    /// Type 6, Selective Multicast Ethernet Tag.
    SelectiveMulticast {
        /// The route distinguisher.
        rd: Rd,
        /// What is wanted, and by whom.
        membership: Membership,
        /// Versions and filter mode. Not in the key.
        flags: u8,
    },
    /// Type 7, Multicast Membership Report Synch.
    JoinSync {
        /// The route distinguisher.
        rd: Rd,
        /// The segment.
        esi: Esi,
        /// What was joined.
        membership: Membership,
        /// Versions and filter mode. Not in the key.
        flags: u8,
    },
    /// Type 8, Multicast Leave Synch.
    LeaveSync {
        /// The route distinguisher.
        rd: Rd,
        /// The segment.
        esi: Esi,
        /// What was left.
        membership: Membership,
        /// In tenths of a second. Not in the key.
        max_response: u8,
        /// Versions and filter mode. Not in the key.
        flags: u8,
    },
}

/// The key fields that route types 6 to 8 share.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Membership {
    /// The Ethernet tag.
    pub tag: u32,
    /// `None` for any source.
    pub source: Option<IpAddr>,
    /// `None` for any group.
    pub group: Option<IpAddr>,
    /// The originating router.
    pub originator: IpAddr,
}

impl Nlri {
    /// The Ethernet tag that marks an A-D per ES route.
    pub const MAX_ET: u32 = u32::MAX;

    /// The route type, 1 to 8.
    pub fn route_type(&self) -> u8 {
        match self {
            Self::AutoDiscovery { .. } => 1,
            Self::MacIp { .. } => 2,
            Self::InclusiveMulticast { .. } => 3,
            Self::Segment { .. } => 4,
            Self::Prefix { .. } => 5,
            Self::SelectiveMulticast { .. } => 6,
            Self::JoinSync { .. } => 7,
            Self::LeaveSync { .. } => 8,
        }
    }

    /// The route distinguisher.
    pub fn rd(&self) -> Rd {
        match *self {
            Self::AutoDiscovery { rd, .. }
            | Self::MacIp { rd, .. }
            | Self::InclusiveMulticast { rd, .. }
            | Self::Segment { rd, .. }
            | Self::Prefix { rd, .. }
            | Self::SelectiveMulticast { rd, .. }
            | Self::JoinSync { rd, .. }
            | Self::LeaveSync { rd, .. } => rd,
        }
    }

    /// The ESI, which is zero for the types that have none.
    pub fn esi(&self) -> Esi {
        match *self {
            Self::AutoDiscovery { esi, .. }
            | Self::MacIp { esi, .. }
            | Self::Segment { esi, .. }
            | Self::Prefix { esi, .. }
            | Self::JoinSync { esi, .. }
            | Self::LeaveSync { esi, .. } => esi,
            Self::InclusiveMulticast { .. } | Self::SelectiveMulticast { .. } => Esi::ZERO,
        }
    }

    /// Whether this is an A-D per ES route.
    pub fn is_per_es(&self) -> bool {
        matches!(self, Self::AutoDiscovery { tag: Self::MAX_ET, .. })
    }

    /// What identifies the route.
    pub fn key(&self) -> RouteKey {
        let mut key = *self;
        match &mut key {
            Self::AutoDiscovery { label, .. } => *label = 0,
            Self::MacIp { esi, label1, label2, .. } => {
                (*esi, *label1, *label2) = (Esi::ZERO, 0, None);
            }
            Self::Prefix { esi, prefix, gateway, label, .. } => {
                (*esi, *prefix, *gateway, *label) = (Esi::ZERO, prefix.trunc(), None, 0);
            }
            Self::SelectiveMulticast { flags, .. } | Self::JoinSync { flags, .. } => *flags = 0,
            Self::LeaveSync { max_response, flags, .. } => (*max_response, *flags) = (0, 0),
            Self::InclusiveMulticast { .. } | Self::Segment { .. } => {}
        }
        RouteKey(key)
    }
}

/// What identifies a route. Keys sort by route type, then by RD, then field by field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteKey(Nlri);

impl RouteKey {
    /// The route with zero in every field that is not in the key.
    pub fn nlri(&self) -> &Nlri {
        &self.0
    }
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RT-{} rd {} ", self.0.route_type(), self.0.rd())?;
        match self.0 {
            Nlri::AutoDiscovery { esi, tag: Nlri::MAX_ET, .. } => write!(f, "esi {esi} per-es"),
            Nlri::AutoDiscovery { esi, tag, .. } => write!(f, "esi {esi} tag {tag}"),
            Nlri::MacIp { tag, mac, ip: Some(ip), .. } => write!(f, "tag {tag} {mac} {ip}"),
            Nlri::MacIp { tag, mac, ip: None, .. } => write!(f, "tag {tag} {mac}"),
            Nlri::InclusiveMulticast { tag, originator, .. } => {
                write!(f, "tag {tag} from {originator}")
            }
            Nlri::Segment { esi, originator, .. } => write!(f, "esi {esi} from {originator}"),
            Nlri::Prefix { tag, prefix, .. } => write!(f, "tag {tag} {prefix}"),
            Nlri::SelectiveMulticast { membership, .. } => membership.fmt(f),
            Nlri::JoinSync { esi, membership, .. } | Nlri::LeaveSync { esi, membership, .. } => {
                write!(f, "esi {esi} {membership}")
            }
        }
    }
}

impl fmt::Display for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [source, group] =
            [self.source, self.group].map(|ip| ip.map_or("*".into(), |ip| ip.to_string()));
        write!(f, "tag {} ({source},{group}) from {}", self.tag, self.originator)
    }
}
