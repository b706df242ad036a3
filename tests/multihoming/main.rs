//! Multihoming on the real binary, with Open vSwitch as the CE.

mod advertised;
mod attachments;
mod decode;
mod drain;
mod election;
mod failover;
mod failure;
mod figure3;
mod frames;
mod holding;
mod multicast;
mod observe;
mod reference;
mod reflectors;
mod saturation;
mod soak;
mod sync;
mod topology;
mod updates;
