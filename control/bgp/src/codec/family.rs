//! Address families (RFC 4760).

use std::fmt;

/// An address family.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Family {
    /// The address family identifier.
    pub afi: u16,
    /// The subsequent address family identifier.
    pub safi: u8,
}

impl Family {
    /// The family of an UPDATE's own route fields.
    pub const IPV4_UNICAST: Self = Self { afi: 1, safi: 1 };
    /// RFC 2545.
    pub const IPV6_UNICAST: Self = Self { afi: 2, safi: 1 };
    /// RFC 4364.
    pub const VPNV4: Self = Self { afi: 1, safi: 128 };
    /// RFC 4659.
    pub const VPNV6: Self = Self { afi: 2, safi: 128 };
    /// Route target constraint, RFC 4684.
    pub const RTC: Self = Self { afi: 1, safi: 132 };
    /// L2VPN EVPN.
    pub const EVPN: Self = Self { afi: 25, safi: 70 };

    /// Whether it is IPv4 or IPv6 unicast.
    pub fn is_unicast(self) -> bool {
        matches!(self, Self::IPV4_UNICAST | Self::IPV6_UNICAST)
    }

    /// Whether its routes are imported by their route targets.
    pub fn has_targets(self) -> bool {
        self == Self::EVPN || self.is_vpn()
    }

    pub(super) fn is_vpn(self) -> bool {
        matches!(self, Self::VPNV4 | Self::VPNV6)
    }

    pub(super) fn is_known(self) -> bool {
        self.has_targets() || self.is_unicast() || self == Self::RTC
    }

    pub(crate) fn to_bytes(self) -> [u8; 3] {
        let [high, low] = self.afi.to_be_bytes();
        [high, low, self.safi]
    }
}

impl From<plait_config::Family> for Family {
    fn from(family: plait_config::Family) -> Self {
        use plait_config::Family::*;
        match family {
            Evpn => Self::EVPN,
            Ipv4 => Self::IPV4_UNICAST,
            Ipv6 => Self::IPV6_UNICAST,
            Vpnv4 => Self::VPNV4,
            Vpnv6 => Self::VPNV6,
            Rtc => Self::RTC,
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::IPV4_UNICAST => "ipv4-unicast",
            Self::IPV6_UNICAST => "ipv6-unicast",
            Self::VPNV4 => "vpnv4",
            Self::VPNV6 => "vpnv6",
            Self::RTC => "rtc",
            Self::EVPN => "evpn",
            Self { afi, safi } => return write!(f, "{afi}/{safi}"),
        })
    }
}
