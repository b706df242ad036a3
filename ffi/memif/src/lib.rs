//! memif 2.0: a [`Server`] for ports, and a [`Client`] for the benchmarks' traffic.
//!
//! The client owns the shared memory, and offers buffers in both rings: full ones in the first,
//! and empty ones in the second. So the server copies every frame. Unlike DPDK's driver, this one
//! prefetches the buffers, which lie in another core's cache, and checks every descriptor.

#![allow(unsafe_code)]

mod channel;
mod client;
mod handshake;
mod message;
mod offer;
mod onlooker;
mod receive;
mod region;
mod ring;
mod send;
mod server;
mod state;

pub use client::Client;
pub use onlooker::Onlooker;
pub use receive::RxQueue;
pub use region::{Buffer, stream};
pub use send::TxQueue;
pub use server::Server;
