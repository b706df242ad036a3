//! Link protocols: ARP, neighbour discovery, ICMP and LACP.
//!
//! Nothing here has a socket or a clock. Frames and the time go in, and actions come out.

pub mod icmp;
mod ignored;
pub mod lacp;
pub mod neighbor;
mod rate_limit;

pub use ignored::Ignored;
pub use rate_limit::RateLimit;
