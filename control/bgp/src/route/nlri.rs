//! Routes and their keys (RFC 7432 7, RFC 9136 3, RFC 9251 9, RFC 4364 4, RFC 4684 4).

use std::fmt;
use std::net::IpAddr;

use plait_net::{Esi, IpNet, Mac, Rd};

use crate::{ExtendedCommunity, Family};

/// A route of any family. Labels are the raw 24 bits, whose meaning depends on the encapsulation.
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
        /// Zero, unless it is passed on. Not in the key.
        reserved: u32,
        /// In tenths of a second. Not in the key.
        max_response: u8,
        /// Versions and filter mode. Not in the key.
        flags: u8,
    },
    /// A VPN-IPv4 or VPN-IPv6 route.
    Vpn {
        /// The route distinguisher.
        rd: Rd,
        /// Without host bits.
        prefix: IpNet,
        /// With zero in its low four bits. Not in the key.
        label: u32,
    },
    /// An IPv4 or IPv6 unicast route.
    Unicast {
        /// Without host bits.
        prefix: IpNet,
    },
    /// A wish for the routes that have some route targets.
    TargetMembership {
        /// The AS that wishes.
        origin_as: u32,
        /// The start of an extended community, and then zeros.
        target: [u8; 8],
        /// How many bits of the two count: 0 for every target, or 32 to 96.
        length: u8,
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

    /// The wish for routes with one route target or ES-Import community.
    pub fn membership(origin_as: u32, target: ExtendedCommunity) -> Self {
        Self::TargetMembership { origin_as, target: target.into(), length: 96 }
    }

    /// The family that carries it.
    pub fn family(&self) -> Family {
        match self {
            Self::Vpn { prefix: IpNet::V4(_), .. } => Family::VPNV4,
            Self::Vpn { .. } => Family::VPNV6,
            Self::Unicast { prefix: IpNet::V4(_) } => Family::IPV4_UNICAST,
            Self::Unicast { .. } => Family::IPV6_UNICAST,
            Self::TargetMembership { .. } => Family::RTC,
            _ => Family::EVPN,
        }
    }

    /// The EVPN route type, 1 to 8, or 0 in another family.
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
            Self::Vpn { .. } | Self::Unicast { .. } | Self::TargetMembership { .. } => 0,
        }
    }

    /// The route distinguisher, which is zero in the families that have none.
    pub fn rd(&self) -> Rd {
        match *self {
            Self::AutoDiscovery { rd, .. }
            | Self::MacIp { rd, .. }
            | Self::InclusiveMulticast { rd, .. }
            | Self::Segment { rd, .. }
            | Self::Prefix { rd, .. }
            | Self::SelectiveMulticast { rd, .. }
            | Self::JoinSync { rd, .. }
            | Self::LeaveSync { rd, .. }
            | Self::Vpn { rd, .. } => rd,
            Self::Unicast { .. } | Self::TargetMembership { .. } => Rd::default(),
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
            _ => Esi::ZERO,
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
            Self::LeaveSync { reserved, max_response, flags, .. } => {
                (*reserved, *max_response, *flags) = (0, 0, 0)
            }
            Self::Vpn { prefix, label, .. } => (*prefix, *label) = (prefix.trunc(), 0),
            Self::Unicast { prefix } => *prefix = prefix.trunc(),
            Self::InclusiveMulticast { .. }
            | Self::Segment { .. }
            | Self::TargetMembership { .. } => {}
        }
        RouteKey(key)
    }
}

/// What identifies a route. Keys sort by kind, EVPN first, then by RD, then field by field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteKey(Nlri);

impl RouteKey {
    /// The route with zero in every field that is not in the key.
    pub fn nlri(&self) -> &Nlri {
        &self.0
    }

    /// The key with another prefix, if it has one.
    pub(crate) fn with_prefix(mut self, other: IpNet) -> Option<Self> {
        match &mut self.0 {
            Nlri::Prefix { prefix, .. } | Nlri::Vpn { prefix, .. } | Nlri::Unicast { prefix } => {
                *prefix = other;
                Some(self)
            }
            _ => None,
        }
    }
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.family() == Family::EVPN {
            write!(f, "RT-{} rd {} ", self.0.route_type(), self.0.rd())?;
        }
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
            Nlri::Vpn { rd, prefix, .. } => write!(f, "VPN rd {rd} {prefix}"),
            Nlri::Unicast { prefix } => prefix.fmt(f),
            Nlri::TargetMembership { length: 0, .. } => f.write_str("RTC default"),
            Nlri::TargetMembership { origin_as, target, length } => {
                write!(f, "RTC as {origin_as} ")?;
                match (target.into(), length) {
                    (ExtendedCommunity::RouteTarget(target), 96) => write!(f, "target {target}"),
                    (ExtendedCommunity::EsImport(value), 96) => write!(f, "es-import {value}"),
                    _ => write!(f, "{:016x}/{length}", u64::from_be_bytes(target)),
                }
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
