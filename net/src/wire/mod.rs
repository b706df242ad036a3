//! Headers as they lie in a packet. Each view checks its length when it is made.

mod ethernet;
mod ip;
mod ipv4;
mod ipv6;
mod udp;

pub use ethernet::{EthernetHeader, Frame, ether_type};
pub use ip::{IpPacket, protocol};
pub use ipv4::Ipv4Header;
pub use ipv6::Ipv6Header;
pub use udp::{UdpHeader, udp_port};
