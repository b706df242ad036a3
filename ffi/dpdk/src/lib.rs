//! A safe layer over DPDK.
//!
//! [`Eal::start`] comes first, and gives access to pools and devices. Starting a [`Device`] yields
//! a [`Port`] for the control thread and queues for the workers. The device stays open for as long
//! as any of them exists.

#![allow(unsafe_code)]

mod capabilities;
mod device;
mod eal;
mod error;
mod log;
mod mbuf;
mod memif;
pub mod netdev;
mod pool;
mod port;
mod queue;
mod shared;
mod sleep;
mod sockets;

pub use capabilities::{Capabilities, DescriptorLimits, Offloads, RSS_IP_AND_PORTS};
pub use device::{Device, DeviceConfig, Started};
pub use eal::{Eal, Lcore, driver_folder, driver_package, version};
pub use error::Error;
pub use mbuf::{Checksum, HEADROOM, Mbuf};
pub use pool::{Layout, Pool};
pub use port::{Link, Port, Stats};
pub use queue::{RxQueue, TxQueue};
pub use shared::Shared;
pub use sleep::{Sleeper, Waker};
