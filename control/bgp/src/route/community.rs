//! Extended communities (RFC 4360), with those that EVPN defines.

use plait_net::{Mac, RouteTarget};

use super::TunnelType;

/// An extended community.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ExtendedCommunity {
    /// RFC 4360 4.
    RouteTarget(RouteTarget),
    /// RFC 7432 7.7.
    MacMobility(MacMobility),
    /// RFC 7432 7.5.
    EsiLabel(EsiLabel),
    /// RFC 7432 7.6.
    EsImport(Mac),
    /// RFC 9135 8.1.
    RoutersMac(Mac),
    /// RFC 8214 3.1.
    Layer2Attributes(Layer2Attributes),
    /// RFC 8584 2.2.
    DfElection(DfElection),
    /// RFC 9047 2.
    ArpNd(ArpNd),
    /// RFC 9251 9.4: IGMP proxy is 1, MLD proxy is 2.
    MulticastFlags(u16),
    /// RFC 9251 9.5, types 0 to 2.
    EviRt(RouteTarget),
    /// RFC 9251 9.5, type 3, whose IPv6 route target does not fit and is left unread.
    EviRtIpv6([u8; 6]),
    /// RFC 9722 2.1.
    ServiceCarvingTime {
        /// NTP seconds.
        seconds: u32,
        /// The high bits of the NTP fraction.
        fraction: u16,
    },
    /// EVPN Link Bandwidth.
    LinkBandwidth(LinkBandwidth),
    /// RFC 7432 7.8.
    DefaultGateway,
    /// RFC 9012 4.1.
    Encapsulation(TunnelType),
    /// Any other, as on the wire.
    Other([u8; 8]),
}

/// The MAC Mobility community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacMobility {
    /// Whether the address cannot move.
    pub sticky: bool,
    /// How often it has moved.
    pub sequence: u32,
}

/// The ESI Label community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EsiLabel {
    /// Redundancy mode, anycast and split-horizon type.
    pub flags: u8,
    /// The raw 24 bits.
    pub label: u32,
}

impl EsiLabel {
    /// The single-active redundancy mode.
    pub const SINGLE_ACTIVE: u8 = 0x01;
    /// The segment has an anycast VTEP.
    pub const ANYCAST: u8 = 0x20;

    /// Whether the redundancy mode is single-active.
    pub fn is_single_active(self) -> bool {
        self.flags & 0x03 == Self::SINGLE_ACTIVE
    }

    /// Whether the anycast flag is set on an all-active segment.
    pub fn is_anycast(self) -> bool {
        self.flags & (Self::ANYCAST | 0x03) == Self::ANYCAST
    }

    /// 0 for the default, 1 for local bias, 2 for the ESI label (RFC 9746 2.1).
    pub fn split_horizon_type(self) -> u8 {
        self.flags >> 6
    }
}

/// The Layer 2 Attributes community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Layer2Attributes {
    /// The control flags.
    pub flags: u16,
    /// Zero if not to be checked.
    pub mtu: u16,
}

impl Layer2Attributes {
    /// The B flag.
    pub const BACKUP: u16 = 0x0001;
    /// The P flag.
    pub const PRIMARY: u16 = 0x0002;
    /// The C flag.
    pub const CONTROL_WORD: u16 = 0x0004;
    /// The F flag.
    pub const FLOW_LABEL: u16 = 0x0008;

    /// Whether the P flag is set.
    pub fn is_primary(self) -> bool {
        self.flags & Self::PRIMARY != 0
    }

    /// Whether the B flag is set.
    pub fn is_backup(self) -> bool {
        self.flags & Self::BACKUP != 0
    }
}

/// The DF Election community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DfElection {
    /// Five bits.
    pub algorithm: u8,
    /// The bitmap of capabilities.
    pub capabilities: u16,
    /// For the two preference algorithms.
    pub preference: u16,
}

impl DfElection {
    /// The default algorithm.
    pub const MODULO: u8 = 0;
    /// The highest random weight algorithm.
    pub const HRW: u8 = 1;
    /// The highest-preference algorithm.
    pub const HIGHEST_PREFERENCE: u8 = 2;
    /// The lowest-preference algorithm.
    pub const LOWEST_PREFERENCE: u8 = 3;
    /// The don't-preempt capability.
    pub const DONT_PREEMPT: u16 = 0x8000;
    /// The AC-influenced capability.
    pub const AC_INFLUENCED: u16 = 0x4000;
    /// The port mode capability.
    pub const PORT_MODE: u16 = 0x0400;
}

/// The ARP/ND community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ArpNd {
    /// The R flag.
    pub router: bool,
    /// The O flag.
    pub overrides: bool,
    /// The I flag.
    pub immutable: bool,
}

/// The EVPN Link Bandwidth community.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkBandwidth {
    /// What the weight counts.
    pub units: u8,
    /// Forty bits.
    pub weight: u64,
}

impl LinkBandwidth {
    /// The weight is in Mbit/s.
    pub const MBPS: u8 = 0;
    /// The weight has no unit.
    pub const GENERALIZED: u8 = 1;
}

impl From<[u8; 8]> for ExtendedCommunity {
    fn from(bytes: [u8; 8]) -> Self {
        let [kind, subtype, value @ ..] = bytes;
        let [a, b, c, d, e, f] = value;
        let pair = |high, low| u16::from_be_bytes([high, low]);
        let other = Self::Other(bytes);
        match (kind, subtype) {
            (0..=2, 0x02) => RouteTarget::new(kind, value).map_or(other, Self::RouteTarget),
            (3, 0x0c) => Self::Encapsulation(TunnelType(pair(e, f))),
            (3, 0x0d) => Self::DefaultGateway,
            (6, 0x00) => Self::MacMobility(MacMobility {
                sticky: a & 1 != 0,
                sequence: u32::from_be_bytes([c, d, e, f]),
            }),
            (6, 0x01) => {
                Self::EsiLabel(EsiLabel { flags: a, label: u32::from_be_bytes([0, d, e, f]) })
            }
            (6, 0x02) => Self::EsImport(Mac(value)),
            (6, 0x03) => Self::RoutersMac(Mac(value)),
            (6, 0x04) => {
                Self::Layer2Attributes(Layer2Attributes { flags: pair(a, b), mtu: pair(c, d) })
            }
            (6, 0x06) => Self::DfElection(DfElection {
                algorithm: a & 0x1f,
                capabilities: pair(b, c),
                preference: pair(e, f),
            }),
            (6, 0x08) => Self::ArpNd(ArpNd {
                router: a & 1 != 0,
                overrides: a & 2 != 0,
                immutable: a & 8 != 0,
            }),
            (6, 0x09) => Self::MulticastFlags(pair(a, b)),
            (6, 0x0a..=0x0c) => RouteTarget::new(subtype - 0x0a, value).map_or(other, Self::EviRt),
            (6, 0x0d) => Self::EviRtIpv6(value),
            (6, 0x0f) => Self::ServiceCarvingTime {
                seconds: u32::from_be_bytes([a, b, c, d]),
                fraction: pair(e, f),
            },
            (6, 0x10) => Self::LinkBandwidth(LinkBandwidth {
                units: a,
                weight: u64::from_be_bytes([0, 0, 0, b, c, d, e, f]),
            }),
            _ => other,
        }
    }
}

impl From<ExtendedCommunity> for [u8; 8] {
    fn from(community: ExtendedCommunity) -> Self {
        use ExtendedCommunity as C;
        let number = |[a, b, c, d, e, f]: [u8; 6]| u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
        let (kind, subtype, value) = match community {
            C::RouteTarget(target) => (target.kind(), 0x02, number(target.value())),
            C::Encapsulation(tunnel) => (3, 0x0c, tunnel.0.into()),
            C::DefaultGateway => (3, 0x0d, 0),
            C::MacMobility(MacMobility { sticky, sequence }) => {
                (6, 0x00, u64::from(sticky) << 40 | u64::from(sequence))
            }
            C::EsiLabel(EsiLabel { flags, label }) => {
                (6, 0x01, u64::from(flags) << 40 | u64::from(label & 0xff_ffff))
            }
            C::EsImport(mac) => (6, 0x02, number(mac.0)),
            C::RoutersMac(mac) => (6, 0x03, number(mac.0)),
            C::Layer2Attributes(Layer2Attributes { flags, mtu }) => {
                (6, 0x04, u64::from(flags) << 32 | u64::from(mtu) << 16)
            }
            C::DfElection(DfElection { algorithm, capabilities, preference }) => {
                let method = u64::from(algorithm & 0x1f) << 40 | u64::from(capabilities) << 24;
                (6, 0x06, method | u64::from(preference))
            }
            C::ArpNd(ArpNd { router, overrides, immutable }) => {
                let flags =
                    u64::from(router) | u64::from(overrides) << 1 | u64::from(immutable) << 3;
                (6, 0x08, flags << 40)
            }
            C::MulticastFlags(flags) => (6, 0x09, u64::from(flags) << 32),
            C::EviRt(target) => (6, 0x0a + target.kind(), number(target.value())),
            C::EviRtIpv6(value) => (6, 0x0d, number(value)),
            C::ServiceCarvingTime { seconds, fraction } => {
                (6, 0x0f, u64::from(seconds) << 16 | u64::from(fraction))
            }
            C::LinkBandwidth(LinkBandwidth { units, weight }) => {
                (6, 0x10, u64::from(units) << 40 | weight.min(0xff_ffff_ffff))
            }
            C::Other(bytes) => return bytes,
        };
        let [_, _, a, b, c, d, e, f] = value.to_be_bytes();
        [kind, subtype, a, b, c, d, e, f]
    }
}
