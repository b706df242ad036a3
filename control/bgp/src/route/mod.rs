//! What a route consists of, and how routes compare.

mod as_path;
mod attributes;
mod community;
mod nlri;
mod path;
mod pmsi;
mod prefix_sid;
mod tunnel;

pub use as_path::{AsPath, AsSegment, AsSegmentKind};
pub use attributes::{Attributes, Origin, RawAttribute};
pub use community::{
    ArpNd, DfElection, EsiLabel, ExtendedCommunity, Layer2Attributes, LinkBandwidth, MacMobility,
};
pub use nlri::{Membership, Nlri, RouteKey};
pub use path::{Path, PathSource, PeerId, Preference, best, retain_multipath};
pub use pmsi::Pmsi;
pub use prefix_sid::{PrefixSid, ServiceLayer, SidStructure, Srv6Sid};
pub use tunnel::{SubTlv, Tunnel, TunnelType};
