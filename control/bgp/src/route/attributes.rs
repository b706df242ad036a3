//! The path attributes of a route.

use std::net::{IpAddr, Ipv4Addr};

use plait_net::{Mac, RouteTarget};

use super::{
    ArpNd, AsPath, DfElection, EsiLabel, ExtendedCommunity, Layer2Attributes, LinkBandwidth,
    MacMobility, Pmsi, PrefixSid, Tunnel, TunnelType,
};

/// The path attributes of a route.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Attributes {
    /// From MP_REACH_NLRI or NEXT_HOP.
    pub next_hop: IpAddr,
    /// ORIGIN.
    pub origin: Origin,
    /// AS_PATH, with AS4_PATH merged in. Our AS is added when a route goes to an external peer.
    pub as_path: AsPath,
    /// MULTI_EXIT_DISC.
    pub med: Option<u32>,
    /// LOCAL_PREF. `None` counts as 100, and is sent as 100 to an internal peer.
    pub local_pref: Option<u32>,
    /// AGGREGATOR, with AS4_AGGREGATOR merged in.
    pub aggregator: Option<(u32, Ipv4Addr)>,
    /// ORIGINATOR_ID.
    pub originator_id: Option<Ipv4Addr>,
    /// CLUSTER_LIST.
    pub cluster_list: Vec<Ipv4Addr>,
    /// The extended communities, in their order on the wire.
    pub communities: Vec<ExtendedCommunity>,
    /// PMSI Tunnel.
    pub pmsi: Option<Pmsi>,
    /// The valid TLVs of the Tunnel Encapsulation attribute.
    pub tunnels: Vec<Tunnel>,
    /// BGP Prefix-SID.
    pub prefix_sid: Option<PrefixSid>,
    /// Attributes that have no field here, sorted by code. The extended communities are here too if
    /// `communities` lacks some of their bits, and are then sent from here.
    pub other: Vec<RawAttribute>,
}

/// The ORIGIN attribute. The lowest is preferred.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    /// Interior to the originating AS.
    Igp,
    /// Learned through EGP.
    Egp,
    /// Learned in some other way.
    Incomplete,
}

/// An attribute as on the wire.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RawAttribute {
    /// The optional, transitive and partial bits.
    pub flags: u8,
    /// The type code.
    pub code: u8,
    /// The value.
    pub value: Vec<u8>,
}

/// The values of one kind of extended community, in order.
macro_rules! all {
    ($attributes:expr, $variant:ident) => {
        $attributes.communities.iter().filter_map(|community| match community {
            ExtendedCommunity::$variant(value) => Some(*value),
            _ => None,
        })
    };
}

impl Attributes {
    /// The LOCAL_PREF of a route that has none.
    pub const DEFAULT_LOCAL_PREF: u32 = 100;

    /// So many route targets always fit in an A-D per ES route, beside 32 other communities,
    /// a tunnel endpoint and an SRv6 SID, on any kind of session.
    pub const MAX_ROUTE_TARGETS: usize = 400;

    /// The attributes of a route that starts here.
    pub fn local(
        next_hop: IpAddr,
        communities: impl IntoIterator<Item = ExtendedCommunity>,
    ) -> Self {
        Self {
            next_hop,
            origin: Origin::Igp,
            as_path: AsPath::default(),
            med: None,
            local_pref: None,
            aggregator: None,
            originator_id: None,
            cluster_list: Vec::new(),
            communities: communities.into_iter().collect(),
            pmsi: None,
            tunnels: Vec::new(),
            prefix_sid: None,
            other: Vec::new(),
        }
    }

    /// Every route target.
    pub fn route_targets(&self) -> impl Iterator<Item = RouteTarget> + Clone {
        all!(self, RouteTarget)
    }

    /// Every EVI-RT of types 0 to 2.
    pub fn evi_rts(&self) -> impl Iterator<Item = RouteTarget> + Clone {
        all!(self, EviRt)
    }

    /// The tunnel type of every Encapsulation community.
    pub fn encapsulations(&self) -> impl Iterator<Item = TunnelType> + Clone {
        all!(self, Encapsulation)
    }

    /// Those of the Encapsulation communities, and then of the Tunnel Encapsulation attribute.
    pub fn tunnel_types(&self) -> impl Iterator<Item = TunnelType> {
        self.encapsulations().chain(self.tunnels.iter().map(|tunnel| tunnel.kind))
    }

    /// The first ESI Label.
    pub fn esi_label(&self) -> Option<EsiLabel> {
        all!(self, EsiLabel).next()
    }

    /// The first ES-Import route target.
    pub fn es_import(&self) -> Option<Mac> {
        all!(self, EsImport).next()
    }

    /// The first Router's MAC.
    pub fn routers_mac(&self) -> Option<Mac> {
        all!(self, RoutersMac).next()
    }

    /// The first Layer 2 Attributes.
    pub fn layer2_attributes(&self) -> Option<Layer2Attributes> {
        all!(self, Layer2Attributes).next()
    }

    /// The DF Election community. Several count as none (RFC 8584 2.2).
    pub fn df_election(&self) -> Option<DfElection> {
        let mut elections = all!(self, DfElection);
        elections.next().filter(|_| elections.next().is_none())
    }

    /// The first EVPN Link Bandwidth.
    pub fn link_bandwidth(&self) -> Option<LinkBandwidth> {
        all!(self, LinkBandwidth).next()
    }

    /// The first MAC Mobility.
    pub fn mac_mobility(&self) -> Option<MacMobility> {
        all!(self, MacMobility).next()
    }

    /// The first ARP/ND community.
    pub fn arp_nd(&self) -> Option<ArpNd> {
        all!(self, ArpNd).next()
    }

    /// The first Multicast Flags.
    pub fn multicast_flags(&self) -> Option<u16> {
        all!(self, MulticastFlags).next()
    }

    /// Whether there is a Default Gateway community.
    pub fn is_default_gateway(&self) -> bool {
        self.communities.contains(&ExtendedCommunity::DefaultGateway)
    }
}
