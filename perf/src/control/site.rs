//! A router on veth links, and one node that plays all the rest.
//!
//! ```text
//! CE ------- access --- router --- core --- gateway, with the remote PEs behind it
//! reflector -- bgp -----'
//! ```
//!
//! BGP has a link of its own, on which the kernel delivers straight to the router's socket.

use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use anyhow::{Context, ensure};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;
use plait_bgp::codec::Peering;
use plait_lab::{Lab, Link, Node, PATIENCE, Plait};

use crate::inject::{Identity, Session};
use crate::machine::Cpus;
use crate::peers::FrrRouter;
use crate::suite::Suite;
use crate::workload::{CE, GATEWAY, GATEWAY_MAC};

const ROUTER: Ipv4Addr = Ipv4Addr::new(100, 69, 0, 1);
const REFLECTOR: Ipv4Addr = Ipv4Addr::new(100, 69, 0, 2);

/// The `near` end of each link is the router's.
pub struct Site {
    pub access: Link,
    pub core: Link,
    pub bgp: Link,
    pub cpus: Cpus,
    /// The router's.
    processes: Vec<u32>,
    pub lab: Lab,
}

impl Site {
    /// A site with no router yet.
    pub fn new(cpus: Cpus) -> Self {
        let lab = Lab::new();
        let router = lab.node("router");
        Self::plug(lab, &router, &router, cpus)
    }

    fn plug(lab: Lab, router: &Node, vrf: &Node, cpus: Cpus) -> Self {
        let world = lab.node("world");
        let access = lab.link(vrf, "access", &world, "ce");
        let core = lab.link(router, "core", &world, "gateway").mtu(1600);
        let bgp = lab.link(router, "bgp", &world, "reflector").with_offloads();
        access.far.address(&format!("{CE}/24"));
        core.far.set(&format!("address {GATEWAY_MAC}")).address(&format!("{GATEWAY}/24"));
        bgp.near.address(&format!("{ROUTER}/24"));
        bgp.far.address(&format!("{REFLECTOR}/24"));
        Self { access, core, bgp, cpus, processes: Vec::new(), lab }
    }

    /// `config` has interfaces on the ports `access` and `core`. The control thread gets the
    /// router's CPU, and the worker, which sleeps between packets, shares ours.
    pub fn with_plait(mut self, suite: &Suite<'_>, config: &str) -> Self {
        let Cpus { router, other } = self.cpus;
        let config = format!(
            r#"port.access.device = "linux:access"
            port.core.device = "linux:core"
            dataplane = {{ cores = {other}, control-core = {router}, hugepages = "off" }}
            bgp.neighbor = [{{ address = "{REFLECTOR}", asn = 65000, passive = true }}]
            {config}"#
        );
        let plait = Plait::start(self.core.near.node(), &suite.plait, &config);
        self.processes = vec![plait.process().id()];
        self
    }

    /// Its daemons may use both CPUs.
    pub fn of_frr(suite: &mut Suite<'_>) -> anyhow::Result<Self> {
        let lab = Lab::new();
        let (router, vrf) = (lab.node("router"), lab.node("v0"));
        let mut site = Self::plug(lab, &router, &vrf, suite.cpus);
        let frr = FrrRouter::start(&site.access.near, &site.core.near, &REFLECTOR.to_string())?;
        suite.note_peer(frr.version());
        site.processes = vec![frr.bgpd().id(), frr.zebra];
        Ok(site)
    }

    /// The reflector's session.
    pub fn connect(
        &self,
        hear: impl FnMut(&[u8], &Peering) + Clone + Send + 'static,
    ) -> anyhow::Result<Session> {
        let address = SocketAddr::from((ROUTER, 179));
        let open = || self.bgp.far.node().enter(|| TcpStream::connect_timeout(&address, PATIENCE));
        connect(self.cpus, REFLECTOR, open, hear)
    }

    /// Waits until the router has next to nothing to do.
    pub fn wait_until_quiet(&self) -> anyhow::Result<()> {
        const WINDOW: Duration = Duration::from_millis(100);
        let start = Instant::now();
        loop {
            let before = self.cpu_time()?;
            thread::sleep(WINDOW);
            if self.cpu_time()? - before < WINDOW / 10 {
                return Ok(());
            }
            ensure!(start.elapsed() < PATIENCE, "the router is still busy after {PATIENCE:?}");
        }
    }

    fn cpu_time(&self) -> anyhow::Result<Duration> {
        let of = |id: &u32| clock_getcpuclockid(Pid::from_raw(id.cast_signed()))?.now();
        let times = self.processes.iter().map(|id| of(id).map(Duration::from));
        times.sum::<Result<_, _>>().context("the router has ended")
    }

    /// The resident set of the router's processes.
    pub fn resident_bytes(&self) -> anyhow::Result<f64> {
        let of = |id: &u32| {
            let memory = fs::read_to_string(format!("/proc/{id}/smaps_rollup")).ok()?;
            let kibibytes = memory.split_once("Rss:")?.1.split_whitespace().next()?;
            Some(kibibytes.parse::<f64>().ok()? * 1024.0)
        };
        self.processes.iter().map(of).sum::<Option<_>>().context("the router has ended")
    }
}

/// An iBGP session. A router that has just started may refuse the first attempts.
pub fn connect(
    cpus: Cpus,
    id: Ipv4Addr,
    open: impl Fn() -> io::Result<TcpStream>,
    hear: impl FnMut(&[u8], &Peering) + Clone + Send + 'static,
) -> anyhow::Result<Session> {
    let (identity, start) = (Identity { id, asn: 65000, peer_asn: 65000 }, Instant::now());
    loop {
        let (socket, hear) = (open(), hear.clone());
        // The session's threads stay on the CPU where they are started.
        match Cpus::on(cpus.other, || Session::establish(socket?, identity, hear)) {
            Err(_) if start.elapsed() < PATIENCE => thread::sleep(Duration::from_millis(100)),
            outcome => return outcome,
        }
    }
}
