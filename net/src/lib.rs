//! Value types and checked header views. No I/O.

#[macro_use]
mod text;

mod address;
pub mod checksum;
mod device;
mod esi;
mod ids;
mod journal;
mod mac;
mod multicast;
mod rd;
mod renumbering;
mod srv6;
mod tunnel;
mod vlan;
pub mod wire;

pub use address::{address_from, host_prefix, is_link_local, is_unicast, octets};
pub use device::{Device, PciAddress};
pub use esi::Esi;
pub use ids::{BridgeId, InterfaceId, LinkId, PortId, SegmentId, VrfId};
pub use ipnet::{IpNet, Ipv4Net, Ipv6Net};
pub use journal::Journal;
pub use mac::Mac;
pub use multicast::{Channel, Interest, Versions, is_routable_group};
pub use rd::{Rd, RouteTarget};
pub use renumbering::{Renumber, Renumbering};
pub use srv6::{Behavior, Locator, Sid};
pub use text::ParseError;
pub use tunnel::{Encapsulation, Label, Service, Vni};
pub use vlan::{Vid, VlanTags};
