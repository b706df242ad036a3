//! Bridges, IRB and anycast multihoming.
//!
//! The bridge `web` has two circuits on each PE: `lan`, which may be on a segment, and VLAN 10 of
//! `office`. Host `n` has the addresses 198.51.100.n and 2001:db8:100::n.

mod anycast;
mod anycast_prefixes;
mod bursts;
mod clearing;
mod drain;
mod flooding;
mod irb;
mod learning;
mod mac_aliasing;
pub mod rig;
mod supplementary;
mod suppression;
