//! Why ports do not open. Each message names the need and the remedy.

use std::io;
use std::path::PathBuf;

use plait_net::{Device, PciAddress};

use crate::settings::PortSettings;

/// Why the ports did not open.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("there is no worker; name at least one CPU in `cores`")]
    NoWorkers,
    #[error(
        "CPU {cpu} is not one that this process may use ({allowed}); choose among those, or widen \
         the set with `taskset -c {wider}`, or with CPUAffinity={wider} in `systemctl edit plait`"
    )]
    CpuNotAllowed { cpu: usize, allowed: String, wider: String },
    #[error("CPU {cpu} does not exist, and this process may use {allowed}; choose among those")]
    NoSuchCpu { cpu: usize, allowed: String },
    #[error(
        "CPU {cpu} is offline, and this process may use {allowed}; choose among those, or run: \
         echo 1 > /sys/devices/system/cpu/cpu{cpu}/online"
    )]
    CpuOffline { cpu: usize, allowed: String },
    #[error("cannot read this process's CPU affinity: {0}")]
    Affinity(io::Error),
    #[error(
        "packet buffers need {needed} MiB of huge pages on NUMA node {node}, and {free} MiB are \
         free; reserve {pages} more with: echo {total} > {}", file.display()
    )]
    TooFewHugepages {
        node: u16,
        needed: u64,
        free: u64,
        reserved: u64,
        pages: u64,
        total: u64,
        file: PathBuf,
    },
    #[error(
        "packet buffers need huge pages, which this kernel does not offer; use a kernel with \
         CONFIG_HUGETLBFS, or set hugepages = \"off\""
    )]
    NoHugepageSupport,
    #[error(
        "{given} buffers cannot fill the receive queues and the workers' caches; raise `buffers` \
         to at least {needed}, or remove it"
    )]
    TooFewBuffers { given: u32, needed: u32 },
    #[error(
        "the ports lock {needed} KiB of memory, and the limit is {limit} KiB; raise it with \
         `ulimit -l {needed}`, or grant CAP_IPC_LOCK"
    )]
    LockedMemory { needed: u64, limit: u64 },
    #[error("DPDK's {driver} driver is not installed; install it with: apt-get install {package}")]
    MissingDriver { driver: &'static str, package: String },
    #[error("port {} ({}): {problem}", name.escape_debug(), device.to_string().escape_debug())]
    Port { name: String, device: Device, problem: Box<PortError> },
    #[error(transparent)]
    Dpdk(#[from] dpdk::Error),
}

/// What is wrong with one port.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum PortError {
    #[error("there is no such PCI device; list the NICs with: dpdk-devbind.py --status-dev net")]
    NoPciDevice,
    #[error(
        "the device is bound to {bound}, and DPDK needs {needed}; run: modprobe {needed} && \
         dpdk-devbind.py --bind={needed} {address}"
    )]
    WrongDriver { address: PciAddress, bound: String, needed: &'static str },
    #[error(
        "no IOMMU serves the device; turn VT-d or AMD-Vi on in the firmware or the hypervisor, and \
         boot with intel_iommu=on iommu=pt"
    )]
    NoIommu,
    #[error(
        "Linux uses other devices of its IOMMU group {group}; move the NIC to another slot, or if \
         the host can do without them, run: dpdk-devbind.py --bind=vfio-pci {others}"
    )]
    SharedGroup { group: String, others: String },
    #[error("a device bound to {0} needs huge pages; remove hugepages = \"off\"")]
    NeedsHugepages(String),
    #[error("cannot use {}: {cause}; run as root, or give this user that file", path.display())]
    VfioGroup { path: PathBuf, cause: io::Error },
    #[error("this network namespace has no such device; create it, or pick one from `ip link`")]
    NoLinuxDevice,
    #[error("it needs {0}; run as root, or grant that (setcap, or AmbientCapabilities)")]
    Privileges(String),
    #[error("the device carries IP packets of up to {most} bytes, not {mtu}; lower the MTU")]
    MtuTooLarge { mtu: u16, most: usize },
    #[error("the device has no transmit queue; give it one in its arguments")]
    CannotSend,
    #[error("another process listens on this socket; stop it, or choose another path")]
    SocketInUse,
    #[error("something other than a socket has this path; remove it, or choose another path")]
    NotASocket,
    #[error("cannot make the socket: {0}; choose a path in a writable folder that exists")]
    SocketPath(io::Error),
    #[error(
        "{0}\nCheck the device's name and arguments, and that its DPDK driver is installed \
         (apt-cache search librte-net)"
    )]
    Probe(dpdk::Error),
    #[error(transparent)]
    Dpdk(#[from] dpdk::Error),
}

impl PortError {
    pub(crate) fn on(self, port: &PortSettings) -> Error {
        Error::Port { name: port.name.clone(), device: port.device.clone(), problem: self.into() }
    }
}
