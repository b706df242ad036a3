//! `plait run`: starts the threads, joins them with rings, and stops them in order.
//!
//! | Thread | Job |
//! |---|---|
//! | `worker-N` | forwards packets |
//! | main | [`control`]: the engine, BGP sockets and the control socket |
//! | `kernel-path` | [`kernel_path`]: carries packets between the workers and the TAPs |
//! | `host` | [`host`]: watches links, and makes the system calls that can block |
//! | `kernel-routes` | [`kernel_routes`]: follows the routes of other programs |
//! | `metrics` | [`metrics`]: serves Prometheus, if the configuration asks for that |
//! | `watchdog` | [`watchdog`]: ends the process if a worker or the main thread stalls |
//! | `reload` | [`reload`]: prepares a new configuration, and frees the old one |
//!
//! A router without ports does not start DPDK, and has no workers, `kernel-path`, `host` or
//! `kernel-routes`.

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
mod log;
mod metrics;
mod namespaces;
mod offload_hint;
mod reload;
mod systemd;
mod tap_devices;
mod watchdog;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use plait_api::Server;
use plait_bgp::Transport;
use plait_config::{Config, Idle, Source};
use plait_dataplane::{Generation, Workers};
use plait_engine::Engine;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

use self::control::Control;
use self::cpus::Cpus;
use self::data_plane::DataPlane;
use self::devices::Devices;
use self::host::Host;
use self::kernel_path::{Bell, Ends, KernelPath};
use self::kernel_routes::{KernelRoutes, Watches};
use self::lifetime::Lifetime;
pub use self::log::Log;
use self::metrics::Metrics;
use self::namespaces::Namespaces;
use self::offload_hint::OffloadHint;
use self::reload::{Hangups, Hardware, Reloader, Running};
use self::tap_devices::TapDevices;

pub fn run(file: &Path, socket: &Path) -> anyhow::Result<()> {
    let source = Arc::new(Source::read(file)?);
    let config = Arc::new(source.parse()?);
    // Links are left as they are, so that a reload follows one that has been moved.
    let file = std::path::absolute(file)?;

    crash::on_panic();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    if config.ports.is_empty() {
        runtime.block_on(serve_without_ports(file, source, config, socket))?;
    } else {
        runtime.block_on(serve(file, source, config, socket))?;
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

async fn serve_without_ports(
    file: PathBuf,
    source: Arc<Source>,
    config: Arc<Config>,
    socket: &Path,
) -> anyhow::Result<()> {
    let (stopped, hangups) = (stop_signal()?, Hangups::catch()?);
    let server = Server::bind(socket)?;
    let metrics = Metrics::bind(config.metrics)?;
    let namespaces = Namespaces::open(&config, &Namespaces::default())?;
    let transport = Transport::bind(&config.bgp, namespaces.opener())?;
    if config.dataplane.control_core.is_some() {
        Cpus::choose(&config)?.pin_control_thread()?;
    }
    let (writer, _) = plait_dataplane::tables(plait_engine::setup(&config, &[]), 0)
        .context("cannot make the forwarding tables")?;
    let engine = Engine::new(config.clone(), writer, &[], Instant::now());
    tracing::info!(id = %config.router.id, ?socket, "plait is running, without ports");
    metrics.start(socket)?;
    let (running, wake) =
        (Running { source, config, namespaces, taps: Arc::default() }, Arc::default());
    let lifetime = Lifetime::begin(&engine, None, stopped, &wake)?;
    let reloader = Reloader::new(file, running, Hardware::default(), hangups, wake.clone());
    Control { engine, transport, data_plane: None, reloader, wake }.run(server, lifetime).await;
    Ok(())
}

/// What is declared last is dropped first: threads stop before their devices are given back.
async fn serve(
    file: PathBuf,
    source: Arc<Source>,
    config: Arc<Config>,
    socket: &Path,
) -> anyhow::Result<()> {
    // From here on a signal waits for the control loop, so that all is put back as it was.
    let (stopped, hangups) = (stop_signal()?, Hangups::catch()?);
    let cpus = Cpus::choose(&config)?;
    let settings = devices::settings(&config, &cpus);
    plait_ports::preflight(&settings, &plait_ports::Host::current()?)?;
    let server = Server::bind(socket)?;
    let metrics = Metrics::bind(config.metrics)?;
    let namespaces = Namespaces::open(&config, &Namespaces::default())?;
    let mut transport = Transport::bind(&config.bgp, namespaces.opener())?;
    let (devices, queues) = Devices::open(&config, &settings)?;
    let devices = Arc::new(devices);
    crash::lowers(&devices);

    let facts = devices.facts();
    let setup = plait_engine::setup(&config, &facts);
    let taps = Arc::new(TapDevices::open(&config, &setup, &namespaces)?);
    taps.name_devices(&config, &mut transport);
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
    let hardware = Hardware { devices: Some(devices.clone()), facts, workers: queues.len() };
    let mut workers = Workers::start(
        queues,
        readers,
        config.dataplane.idle == Idle::Sleep,
        control_bell,
        bell.doorbell(),
    )?;
    let generation = Generation::default();
    let ends = Ends { taps: taps.clone(), setup: setup.into(), generation };
    let kernel_path = KernelPath::start(ends, workers.exchange.clone(), pool, bell)?;
    let mut kernel_routes = KernelRoutes::new(wake.clone());
    let watches = Watches::open(&config, &taps, &namespaces)?;
    kernel_routes.prepare(&watches)?;
    kernel_routes.switch(watches);
    let host = Host::start(
        &config,
        devices.clone(),
        &taps,
        OffloadHint::new(&config, &workers.counters),
        wake.clone(),
    )?;

    let mut data_plane = DataPlane {
        kernel_routes: &mut kernel_routes,
        workers: &mut workers,
        kernel_path: &kernel_path,
        host: &host,
        devices: &devices,
        pool,
        taps: taps.clone(),
        generation,
        anycast: Default::default(),
        unsent: 0,
    };
    data_plane.prepare(&mut engine).await;
    metrics.start(socket)?;
    let dpdk = plait_ports::dpdk_version();
    tracing::info!(id = %config.router.id, workers = ?cpus.workers, dpdk, ?socket, "plait is running");
    let lifetime = Lifetime::begin(&engine, Some(data_plane.workers), stopped, &wake)?;
    let running = Running { source, config, namespaces, taps };
    let reloader = Reloader::new(file, running, hardware, hangups, wake.clone());
    Control { engine, transport, data_plane: Some(data_plane), reloader, wake }
        .run(server, lifetime)
        .await;
    Ok(())
}

/// Catches signals from now on. The future ends at the first that asks us to stop.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    Ok(async move {
        let signal = tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        };
        tracing::info!(signal, "plait is stopping");
    })
}
