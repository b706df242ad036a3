//! Starts DPDK and opens the configured ports.
//!
//! [`open`] checks the host, sizes the memory, starts each device as its capabilities allow, and
//! deals the queues out to the workers.

mod budget;
mod cpus;
mod drivers;
mod error;
mod examine;
mod finding;
mod host;
mod hugepages;
mod nic;
mod open;
mod plan;
mod port;
mod preflight;
mod queues;
mod settings;
mod socket_file;
mod vdev;

pub use cpus::{allowed_cpus, check_cpus};
pub use dpdk::{
    Checksum, HEADROOM, Lcore, Link, Mbuf, Pool, Shared, Sleeper, Stats, Waker,
    version as dpdk_version,
};
pub use error::{Error, PortError};
pub use examine::{examine, examine_cpus};
pub use finding::{Finding, Verdict};
pub use host::{Capability, Host};
pub use open::{Ports, open};
pub use plan::{Wishes, lowering_risk, plan};
pub use port::Port;
pub use preflight::preflight;
pub use queues::{RxQueue, TxQueue, WorkerPorts};
pub use settings::{Hugepages, PortSettings, Settings};
