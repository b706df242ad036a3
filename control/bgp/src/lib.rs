//! A BGP speaker for EVPN: codec, sessions and RIB.

mod bytes;
mod route;

pub use route::*;
