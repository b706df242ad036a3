//! What can offer a way to a prefix, cut down to what forwarding needs.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use plait_bgp::{Attributes, Preference};
use plait_net::{Esi, InterfaceId, Mac, Service, VrfId};

use super::learned::Learned;
use super::tracking::NextHop;

/// What a route takes along into other families. See [`Attributes::heritage`].
pub type Heritage = Option<Arc<Attributes>>;

/// In order of preference.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Candidate {
    /// One of our addresses.
    Own,
    Connected(InterfaceId),
    /// A subnet's broadcast address, which is not forwarded to (RFC 2644).
    Broadcast,
    Blackhole,
    Static(Arc<[NextHop]>),
    /// A host that ARP or ND knows.
    Neighbor(InterfaceId),
    /// A host on an IRB's bridge that another PE has learned.
    Station(InterfaceId, Mac),
    Learned(Learned),
    Evpn(IpPath),
    /// What is left of an EVPN route during delayed deletion.
    Withdrawn {
        esi: Esi,
        until: Instant,
        service: Option<Service>,
        tag: u32,
    },
}

impl Candidate {
    pub fn pe(&self) -> Option<IpAddr> {
        match self {
            Self::Evpn(path) => Some(path.pe),
            _ => None,
        }
    }

    pub fn esi(&self) -> Option<Esi> {
        match self {
            Self::Evpn(path) => path.esi,
            Self::Withdrawn { esi, .. } => Some(*esi),
            _ => None,
        }
    }

    /// The next hops that are tracked for it, each with its table.
    pub fn tracked(&self) -> impl Iterator<Item = (VrfId, NextHop)> + use<> {
        let vtep = |address| (VrfId::UNDERLAY, NextHop::vtep(address));
        let hops = match self {
            Self::Learned(route) => [Some((route.vrf, route.hop)), None, None],
            Self::Evpn(path) => [
                Some(vtep(path.pe)),
                path.anycast.map(vtep),
                path.access.ok().and_then(Access::sid).map(vtep),
            ],
            _ => [None; 3],
        };
        hops.into_iter().flatten()
    }

    pub fn is_from_evpn(&self) -> bool {
        matches!(self, Self::Evpn(_) | Self::Withdrawn { .. })
    }
}

/// An RT-5, a symmetric RT-2, or an IP-VPN route.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IpPath {
    /// The BGP next hop.
    pub pe: IpAddr,
    /// `None` for the reserved values.
    pub esi: Option<Esi>,
    /// The Ethernet tag of an RT-5 with an ESI, and otherwise 0.
    pub tag: u32,
    pub access: Result<Access, Unusable>,
    /// Its VNI, label or SID, even if the Router's MAC to go with it is missing.
    pub service: Option<Service>,
    pub weight: Option<Weight>,
    pub preference: Preference,
    /// The MAC mobility sequence number of an RT-2.
    pub sequence: Option<u32>,
    /// What an RT-5 resolves through, in place of its own label.
    pub index: Option<OverlayIndex>,
    /// The anycast VTEP of an RT-5 without an ESI.
    pub anycast: Option<IpAddr>,
    pub is_vpn: bool,
    pub heritage: Heritage,
    /// Whether its PE only repeats what a peer on its segment has learned.
    pub is_copy: bool,
}

/// RFC 9136 3.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OverlayIndex {
    Gateway(IpAddr),
    Mac(Mac),
}

/// How to reach a VRF or a bridge on a PE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Access {
    pub service: Service,
    /// Zero unless the tunnel carries routed packets in Ethernet.
    pub mac: Mac,
}

impl Access {
    /// Where its packets are addressed to, if not to the PE's VTEP.
    pub fn sid(self) -> Option<IpAddr> {
        self.service.sid().map(|sid| sid.address.into())
    }
}

/// A link bandwidth that is not zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Weight {
    pub units: u8,
    pub value: u64,
}

/// The share of each weight. If one is missing or the units differ, the shares are equal.
pub fn shares(weights: impl Iterator<Item = Option<Weight>> + Clone) -> impl Iterator<Item = f64> {
    let units = weights.clone().next().flatten().map(|weight| weight.units);
    let comparable =
        weights.clone().all(|weight| weight.is_some_and(|weight| Some(weight.units) == units));
    let values = weights
        .map(move |weight| weight.filter(|_| comparable).map_or(1.0, |weight| weight.value as f64));
    let total: f64 = values.clone().sum();
    values.map(move |value| value / total)
}

/// Why a route, or a PE of a segment, is not used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
pub enum Unusable {
    #[error("its interface is down")]
    InterfaceDown,
    #[error("no route reaches its next hop")]
    NextHopUnreachable,
    #[error("this router has no VTEP of its next hop's IP version")]
    NoVtep,
    #[error("its encapsulation is not one that we send")]
    Encapsulation,
    #[error("its label is reserved")]
    Label,
    #[error("it asks for VXLAN or GENEVE but has no Router's MAC")]
    NoRoutersMac,
    #[error("it has no SID that we can use")]
    Sid,
    #[error("its SID is for one IP version only")]
    SidVersion,
    #[error("no route reaches its SID")]
    SidUnreachable,
    #[error("no host route reaches its gateway address")]
    NoGateway,
    #[error("no RT-2 in the SBD has its Router's MAC")]
    NoStation,
    #[error("its PE has no SBD IRB but the anycast one")]
    NoOwnIrb,
    #[error("it does not ask for ingress replication")]
    NoReplication,
    #[error("it asks for a control word or a flow label")]
    ControlWord,
    #[error("no Ethernet A-D per ES route")]
    NoEthernetPerEs,
    #[error("no Ethernet A-D per EVI route")]
    NoEthernetPerEvi,
    #[error("its attributes bar it from being chosen")]
    Ineligible,
    #[error("no IP A-D per ES route")]
    NoPerEs,
    #[error("no IP A-D per EVI route")]
    NoPerEvi,
    #[error("it has IP A-D per EVI routes from several VRFs")]
    SeveralVrfs,
    #[error("no PE serves its segment")]
    NoPe,
    #[error("it is not the primary")]
    NotPrimary,
    #[error("another is preferred")]
    NotPreferred,
}

impl Unusable {
    /// The same in the words of a bridge.
    pub fn in_bridge(self) -> Self {
        match self {
            Self::NoPerEs => Self::NoEthernetPerEs,
            Self::NoPerEvi | Self::SeveralVrfs => Self::NoEthernetPerEvi,
            other => other,
        }
    }
}
