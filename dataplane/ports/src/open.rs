//! Starts DPDK, then the pools, then each port.

use dpdk::{Eal, Layout, Pool};
use plait_net::{Device, Mac, PortId};

use crate::budget::{Budget, largest_payload};
use crate::cpus::control_cpus;
use crate::error::{Error, PortError};
use crate::host::Host;
use crate::plan::{Wishes, plan};
use crate::port::{Driver, Port};
use crate::preflight::preflight;
use crate::queues::{WorkerPorts, deal, deal_memif, receiver};
use crate::settings::{PortSettings, Settings};
use crate::socket_file;
use crate::vdev::{self, Description};

/// The running ports.
#[derive(Debug)]
pub struct Ports {
    /// The control handles, by [`PortId`].
    pub ports: Vec<Port>,
    /// Each worker's share, in the order of [`Settings::workers`].
    pub workers: Vec<WorkerPorts>,
    /// Every pool, for counting buffers.
    pub pools: Vec<Pool>,
}

/// Starts DPDK, which works once in a process, and opens every port.
///
/// Call it before pinning the calling thread, whose affinity says which CPUs are allowed. The
/// thread keeps that affinity, and gets a cache in every pool.
pub fn open(settings: &Settings) -> Result<Ports, Error> {
    let host = Host::current()?;
    preflight(settings, &host)?;
    let budget = Budget::new(settings, &host)?;
    let cpus = control_cpus(settings, &host.allowed_cpus);
    let eal = Eal::start(&eal_arguments(settings, &budget), &cpus)?;
    let pools = (budget.pools.iter().enumerate())
        .map(|(at, pool)| Pool::new(&eal, &format!("pool{at}"), pool.count, pool.layout, pool.node))
        .collect::<Result<_, _>>()?;
    let opener = Opener { settings, cpus, eal, budget, pools };

    let mut workers: Vec<_> = (0..settings.workers.len()).map(|at| opener.worker(at)).collect();
    let ports = PortId::enumerate(&settings.ports)
        .map(|(id, port)| opener.open(id, port, &mut workers).map_err(|problem| problem.on(port)))
        .collect::<Result<_, _>>()?;
    Ok(Ports { ports, workers, pools: opener.pools })
}

/// Instances share nothing, so that several can run on one machine.
fn eal_arguments(settings: &Settings, budget: &Budget) -> Vec<String> {
    let mut arguments =
        vec!["--no-telemetry".into(), format!("--file-prefix=plait{}", std::process::id())];
    if settings.uses_hugepages() {
        arguments.push("--in-memory".into());
    } else {
        let mib = budget.memory(None, 4096).div_ceil(1 << 20);
        arguments.extend(["--no-huge".into(), "--no-shconf".into(), format!("-m{mib}")]);
    }
    if settings.has_nic() {
        let nics = settings.ports.iter().filter(|port| port.is_nic());
        arguments.extend(nics.map(|port| format!("--allow={}", port.device)));
    } else {
        arguments.extend(["--no-pci".into(), "--iova-mode=va".into()]);
    }
    arguments
}

/// Unicast, and locally administered.
fn random_mac() -> Mac {
    let [first, b, c, d, e, f, ..] = fastrand::u64(..).to_le_bytes();
    Mac([first & !1 | 2, b, c, d, e, f])
}

struct Opener<'a> {
    settings: &'a Settings,
    /// For the threads that are not workers.
    cpus: Vec<usize>,
    eal: Eal,
    budget: Budget,
    /// In the order of the budget's.
    pools: Vec<Pool>,
}

impl Opener<'_> {
    fn worker(&self, index: usize) -> WorkerPorts {
        let (cpu, pool) = (self.settings.workers[index], self.pool(index, false));
        WorkerPorts { cpu, rx: Vec::new(), tx: Vec::new(), pool }
    }

    /// The pool of a kind, on the worker's node if there is one.
    fn pool(&self, worker: usize, paged: bool) -> Pool {
        let nearest = (self.budget.pools.iter().zip(&self.pools))
            .filter(|(planned, _)| (planned.layout == Layout::Paged) == paged)
            .min_by_key(|(planned, _)| planned.node != self.budget.nodes[worker]);
        *nearest.expect("the budget has a pool for each kind of port").1
    }

    fn wishes(&self) -> Wishes {
        // The other kinds chain buffers when a peer sends an overlong frame.
        let never_chains = |port: &PortSettings| {
            matches!(port.device, Device::Pci(_) | Device::Linux(_) | Device::Memif(_))
        };
        Wishes {
            workers: u16::try_from(self.settings.workers.len()).unwrap_or(u16::MAX),
            udp_checksum_offload: self.settings.udp_checksum_offload,
            chains: self.settings.chains,
            fast_free: self.pools.len() == 1 && self.settings.ports.iter().all(never_chains),
        }
    }

    fn open(
        &self,
        id: PortId,
        port: &PortSettings,
        workers: &mut [WorkerPorts],
    ) -> Result<Port, PortError> {
        if let Device::Memif(path) | Device::Vhost(path) = &port.device {
            socket_file::clear(path)?;
        }
        match vdev::describe(port, id.index(), workers.len())? {
            Description::Dpdk(text) => self.open_dpdk(id, port, &text, workers),
            Description::Memif(path) => {
                let server = memif::Server::listen(path.as_ref(), &self.cpus)
                    .map_err(PortError::SocketPath)?;
                deal_memif(id, &server, workers);
                let largest_payload = largest_payload(port, None);
                Ok(Port { driver: Driver::Memif(server), mac: random_mac(), largest_payload })
            }
        }
    }

    fn open_dpdk(
        &self,
        id: PortId,
        port: &PortSettings,
        description: &str,
        workers: &mut [WorkerPorts],
    ) -> Result<Port, PortError> {
        let device = dpdk::Device::open(&self.eal, description).map_err(PortError::Probe)?;
        let config = plan(port, self.wishes(), device.capabilities())?;
        if config.tx_queues == 0 {
            return Err(PortError::CannotSend);
        }
        self.warn_if_remote(port, device.node());
        tracing::debug!(port = port.name, ?config, "starting");

        let pool = |queue: u16| {
            self.pool(receiver(id.index(), queue.into(), workers.len()), port.is_xdp())
        };
        let started = device.start(&config, pool)?;
        let mac = Mac(started.port.mac()?);
        deal(id, started.rx, started.tx, workers);
        let largest_payload = largest_payload(port, config.mtu);
        Ok(Port { driver: Driver::Dpdk(started.port, config), mac, largest_payload })
    }

    fn warn_if_remote(&self, port: &PortSettings, node: Option<u16>) {
        if let Some(node) = node.filter(|_| port.is_nic())
            && self.budget.nodes.iter().flatten().any(|other| *other != node)
        {
            tracing::warn!(port = port.name, node, "a worker is on another NUMA node than the NIC");
        }
    }
}
