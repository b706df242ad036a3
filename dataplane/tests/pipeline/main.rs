//! The pipeline, seen only through its public API. Etherparse builds and reads the packets.

#![cfg(not(feature = "loom"))]

mod harness;
mod packets;
mod topology;

mod bridging;
mod buffers;
mod captures;
mod changes;
mod checksums;
mod drops;
mod ethernet;
mod hashing;
mod injection;
mod isolation;
mod limits;
mod mtu;
mod properties;
mod punts;
mod repair;
mod routing;
mod tunnels;
