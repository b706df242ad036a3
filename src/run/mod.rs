//! `plait run`: starts the threads, joins them with rings, and stops them in order.
//!
//! | Thread | Job |
//! |---|---|
//! | `worker-N` | forwards packets |
//! | main | [`control`]: the engine, BGP sockets and the control socket |
//! | `kernel-path` | [`kernel_path`]: carries packets between the workers and the TAPs |
//! | `host` | [`host`]: watches links, and makes the system calls that can block |
//! | `kernel-routes` | [`kernel_routes`]: follows the routes of other programs |
//! | `watchdog` | [`watchdog`]: ends the process if a worker or the main thread stalls |
//!
//! A router without ports has only the main thread and the watchdog, and does not start DPDK.

mod chores;
mod control;
mod cpus;
mod crash;
mod data_plane;
mod devices;
mod host;
mod kernel_path;
mod kernel_routes;
mod lifetime;
mod link_events;
mod namespaces;
mod offload_hint;
mod systemd;
mod taps;
mod watchdog;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use plait_api::Server;
use plait_bgp::Transport;
use plait_config::{Config, Idle};
use plait_dataplane::Workers;
use plait_engine::Engine;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tracing::Level;

use self::control::Control;
use self::cpus::Cpus;
use self::data_plane::DataPlane;
use self::devices::Devices;
use self::host::Host;
use self::kernel_path::{Bell, KernelPath};
use self::kernel_routes::KernelRoutes;
use self::lifetime::Lifetime;
use self::namespaces::Namespaces;
use self::offload_hint::OffloadHint;
use self::taps::Taps;

pub fn run(file: &Path, socket: &Path, level: Level) -> anyhow::Result<()> {
    let config = Arc::new(Config::load(file)?);
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(std::io::stderr)
        .init();
    crash::on_panic();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    if config.ports.is_empty() {
        runtime.block_on(serve_without_ports(config, socket))?;
    } else {
        runtime.block_on(serve(config, socket))?;
    }
    drop(runtime);
    tracing::info!("plait has stopped");
    Ok(())
}

/// What a start on this host would ask of the ports, whether or not the host can give it.
pub fn port_settings(config: &Config, host: &plait_ports::Host) -> plait_ports::Settings {
    devices::settings(config, &Cpus::among(host.allowed_cpus.clone(), config))
}

/// `plait namespaces`. They outlast us.
pub fn make_namespaces(file: &Path) -> anyhow::Result<()> {
    let config = Config::load(file)?;
    let mut names = config.vrfs.iter().filter_map(|vrf| vrf.routing.namespace.as_deref());
    Ok(names.try_for_each(|name| plait_kernel::Namespace::named(name).map(drop))?)
}

async fn serve_without_ports(config: Arc<Config>, socket: &Path) -> anyhow::Result<()> {
    let stopped = stop_signal()?;
    let server = Server::bind(socket)?;
    let transport = Transport::bind(&config.bgp, Namespaces::open(&config)?.opener())?;
    if config.dataplane.control_core.is_some() {
        Cpus::choose(&config)?.pin_control_thread()?;
    }
    let (writer, _) = plait_dataplane::tables(plait_engine::setup(&config, &[]), 0)
        .context("cannot make the forwarding tables")?;
    let engine = Engine::new(config.clone(), writer, &[], Instant::now());
    tracing::info!(id = %config.router.id, ?socket, "plait is running, without ports");
    let wake = Arc::default();
    let lifetime = Lifetime::begin(&engine, None, stopped, &wake)?;
    Control { engine, transport, data_plane: None, wake }.run(server, lifetime).await;
    Ok(())
}

/// What is declared last is dropped first: threads stop before their devices are given back.
async fn serve(config: Arc<Config>, socket: &Path) -> anyhow::Result<()> {
    // From here on a signal waits for the control loop, so that all is put back as it was.
    let stopped = stop_signal()?;
    let cpus = Cpus::choose(&config)?;
    let settings = devices::settings(&config, &cpus);
    plait_ports::preflight(&settings, &plait_ports::Host::current()?)?;
    let server = Server::bind(socket)?;
    let namespaces = Namespaces::open(&config)?;
    let mut transport = Transport::bind(&config.bgp, namespaces.opener())?;
    let (devices, queues) = Devices::open(&config, &settings)?;
    let devices = Arc::new(devices);
    crash::lowers(&devices);

    let facts = devices.facts();
    let setup = plait_engine::setup(&config, &facts);
    let taps = Arc::new(Taps::create(&config, &setup, &namespaces)?);
    for (id, tap) in &taps.links {
        transport.set_device(*id, config.interfaces[id.index()].vrf, tap.index());
    }
    let (writer, readers) = plait_dataplane::tables(setup.clone(), queues.len())
        .context("cannot make the forwarding tables")?;
    let macs: Vec<_> = facts.iter().map(|port| port.mac).collect();
    let mut engine = Engine::new(config.clone(), writer, &macs, Instant::now());

    cpus.pin_control_thread()?;
    let (wake, bell, pool) = (Arc::new(Notify::new()), Bell::new()?, queues[0].pool);
    let control_bell = Box::new({
        let wake = wake.clone();
        move || wake.notify_one()
    });
    let workers = Workers::start(
        queues,
        readers,
        config.dataplane.idle == Idle::Sleep,
        control_bell,
        bell.doorbell(),
    )?;
    let kernel_path = KernelPath::start(taps.clone(), setup, workers.exchange.clone(), pool, bell)?;
    let kernel_routes = KernelRoutes::start(&config, &taps, &namespaces, wake.clone())?;
    let host = Host::start(
        &config,
        devices.clone(),
        taps.clone(),
        OffloadHint::new(&config, &workers.counters),
        wake.clone(),
    )?;

    let mut data_plane = DataPlane {
        kernel_routes: &kernel_routes,
        workers: &workers,
        kernel_path: &kernel_path,
        host: &host,
        devices: &devices,
        pool,
        unsent: 0,
    };
    data_plane.prepare(&mut engine, taps.links.keys().copied().collect()).await;
    let dpdk = plait_ports::dpdk_version();
    tracing::info!(id = %config.router.id, workers = ?cpus.workers, dpdk, ?socket, "plait is running");
    let lifetime = Lifetime::begin(&engine, Some(&workers), stopped, &wake)?;
    Control { engine, transport, data_plane: Some(data_plane), wake }.run(server, lifetime).await;
    Ok(())
}

/// Catches signals from now on. The future ends at the first that asks us to stop.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        let signal = loop {
            tokio::select! {
                _ = terminate.recv() => break "SIGTERM",
                _ = interrupt.recv() => break "SIGINT",
                _ = hangup.recv() => {
                    tracing::warn!("SIGHUP is ignored. Restart plait to apply a new configuration");
                }
            }
        };
        tracing::info!(signal, "plait is stopping");
    })
}
