//! Link protocols: ARP, neighbour discovery, ICMP, IGMP and MLD, LACP and BFD.
//!
//! Nothing here has a socket or a clock. Frames and the time go in, and actions come out.

pub mod bfd;
pub mod icmp;
mod ignored;
pub mod lacp;
pub mod multicast;
pub mod neighbor;
mod rate_limit;
pub mod router_discovery;

pub use ignored::Ignored;
pub use rate_limit::RateLimit;
