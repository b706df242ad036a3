//! The other routers, each set up at its best for a workload.

mod frr;
mod ovs;
pub mod pcap;
mod testpmd;
mod vpp;
mod vpp_clocks;

use std::path::Path;

pub use self::frr::{FRR_BGPD, FrrRouter, frr_version};
pub use self::ovs::{OVS_DPDK, ovs_can_run, start_ovs};
pub use self::testpmd::start_testpmd;
pub use self::vpp::Vpp;
pub use self::vpp_clocks::VppClocks;

/// A memif server in DPDK's words.
fn memif_server(number: usize, socket: &Path) -> String {
    format!("net_memif{number},role=server,socket-abstract=no,socket={}", socket.display())
}
