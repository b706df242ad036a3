//! The question that `explain` asks, and its answer.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use plait_net::{Esi, IpNet, Mac, ParseError, Rd};
use serde::{Deserialize, Serialize};

use crate::{NextHop, Step};

/// Where do packets for an address go, and why?
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    /// A VRF, `underlay`, or a bridge.
    pub table: String,
    /// What to look up in it.
    pub address: Address,
    /// Asks for the path of one flow too.
    #[serde(default)]
    pub flow: Option<Flow>,
}

/// What a table is asked for. In JSON it is text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Address {
    /// One host.
    Ip(IpAddr),
    /// A prefix, without host bits.
    Prefix(IpNet),
    /// A station in a bridge.
    Mac(Mac),
}

impl Address {
    /// `None` for a MAC.
    pub fn prefix(self) -> Option<IpNet> {
        match self {
            Self::Ip(address) => Some(address.into()),
            Self::Prefix(prefix) => Some(prefix),
            Self::Mac(_) => None,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::Mac(mac) => mac.fmt(f),
        }
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        (text.parse().map(Self::Ip).ok())
            .or_else(|| text.parse().map(|it: IpNet| Self::Prefix(it.trunc())).ok())
            .or_else(|| text.parse().map(Self::Mac).ok())
            .ok_or(ParseError("an IP address, a prefix or a MAC"))
    }
}

impl TryFrom<String> for Address {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

/// All that the workers hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    /// The source address.
    pub source: IpAddr,
    /// The destination, where the question's address is a MAC or a prefix.
    #[serde(default)]
    pub destination: Option<IpAddr>,
    /// The IP protocol's number.
    pub protocol: u8,
    /// The source and destination ports, for TCP, UDP and SCTP.
    #[serde(default)]
    pub ports: Option<[u16; 2]>,
    /// The IPv6 flow label, which counts for other protocols.
    #[serde(default)]
    pub flow_label: u32,
}

/// The answer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    /// The VRF or bridge.
    pub table: String,
    /// What was looked up.
    pub address: Address,
    /// What becomes of its packets.
    pub outcome: Outcome,
    /// The same in a few words.
    pub summary: String,
    /// The MAC, or the prefixes that cover the address, from the longest to the one in use.
    pub entries: Vec<Entry>,
    /// Where copies go, if frames for the MAC are flooded.
    pub flood: Vec<Hop>,
    /// The BGP sessions that may be why a route is missing.
    pub sessions: Vec<SessionProblem>,
    /// The path of the flow, if one was given.
    pub flow: Option<Vec<Step>>,
}

/// What becomes of the packets for an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    /// All leave.
    Forwarded,
    /// They are for this router.
    Local,
    /// They wait for the host to answer ARP or ND.
    Unresolved,
    /// They go to all of a bridge.
    Flooded,
    /// Some flows are lost.
    PartlyDropped,
    /// All are lost.
    Dropped,
}

/// A prefix or a MAC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Which.
    pub key: Address,
    /// Whether the workers forward by it.
    pub used: bool,
    /// All that offers a way to it, and the routes for it that were not imported or not kept.
    pub sources: Vec<Source>,
    /// How many more of the latter have come, from all neighbours.
    pub unlisted: u64,
    /// The segments that its sources name.
    pub segments: Vec<Aliasing>,
    /// Where its packets go.
    pub next_hops: Vec<Hop>,
}

/// Something that offers a way.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// As in [`RouteSource`](crate::RouteSource), or `learned` for a MAC on one of our circuits.
    pub kind: String,
    /// The PE that advertises it.
    pub pe: Option<IpAddr>,
    /// The next hop of a route that is no PE's.
    pub via: Option<IpAddr>,
    /// The interface or circuit that it is on.
    pub interface: Option<String>,
    /// The segment that it names.
    pub esi: Option<Esi>,
    /// The BGP neighbour that sent it, if it was not imported or not kept.
    pub neighbor: Option<IpAddr>,
    /// Its route distinguisher in that case.
    pub rd: Option<Rd>,
    /// Why it is not used, or none if it is.
    pub unused: Option<String>,
    /// What is unusual about its use.
    pub note: Option<String>,
}

/// Who serves a segment for one entry.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Aliasing {
    /// The segment.
    pub esi: Esi,
    /// Whether a source that is used names it.
    pub used: bool,
    /// `all-active` or `single-active`. None without an A-D per ES route.
    pub mode: Option<String>,
    /// Its name, if this PE attaches to it.
    pub local: Option<String>,
    /// Why that attachment does not forward.
    pub local_unused: Option<String>,
    /// The anycast VTEP that its traffic goes to.
    pub anycast_vtep: Option<IpAddr>,
    /// Why none is used, if some PE offers one.
    pub anycast_unused: Option<String>,
    /// The other PEs that advertise the entry or the segment, or lately did.
    pub pes: Vec<AliasingPe>,
}

/// A PE of a segment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AliasingPe {
    /// Its VTEP.
    pub address: IpAddr,
    /// Its share of the segment's flows, from 0 to 1. None behind an anycast VTEP.
    pub share: Option<f64>,
    /// Why it gets none.
    pub unused: Option<String>,
}

/// A link of the chain that leads to a wire.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Hop {
    /// What it is, with its share of the flows that get as far as this.
    #[serde(flatten)]
    pub next_hop: NextHop,
    /// A neighbour's Ethernet address.
    pub mac: Option<Mac>,
    /// The ports that its interface sends on.
    pub ports: Vec<String>,
    /// Why it carries nothing.
    pub problem: Option<String>,
    /// What else there is to know.
    pub note: Option<String>,
    /// The underlay's route to a tunnel's far end.
    pub route: Option<IpNet>,
    /// The way on: a tunnel's uplinks, the place of an IRB's neighbour, or a repair path.
    pub next_hops: Vec<Hop>,
}

/// A BGP session that does not bring all the routes that it might.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SessionProblem {
    /// The neighbour's address.
    pub neighbor: IpAddr,
    /// The link that it is on, unless it is several hops away.
    pub interface: Option<String>,
    /// What is the matter.
    pub problem: String,
}
