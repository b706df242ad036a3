//! `plait run`: starts the threads, joins them with rings, and stops them in order.
//!
//! | Thread | Job |
//! |---|---|
//! | `worker-N` | forwards packets |
//! | main | [`control`]: the engine, BGP sockets and the control socket |
//! | `kernel-path` | [`kernel_path`]: carries packets between the workers and the TAPs |
//! | `host` | [`host`]: watches links, and makes the system calls that can block |

mod control;
mod cpus;
mod devices;
mod host;
mod kernel_path;
mod offload_hint;
mod taps;

use std::io;
use std::path::Path;
use std::rc::Rc;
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
use self::devices::Devices;
use self::host::Host;
use self::kernel_path::{Bell, KernelPath};
use self::offload_hint::OffloadHint;
use self::taps::Taps;

pub fn run(file: &Path, socket: &Path, level: Level) -> anyhow::Result<()> {
    let config = Rc::new(Config::load(file)?);
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(std::io::stderr)
        .init();
    end_process_on_panic();
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(serve(config, socket))?;
    tracing::info!("plait has stopped");
    Ok(())
}

/// A router that lives on without one of its threads would lose traffic in silence.
fn end_process_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

/// What is declared last is dropped first: threads stop before their devices are given back.
async fn serve(config: Rc<Config>, socket: &Path) -> anyhow::Result<()> {
    // From here on a signal waits for the control loop, so that all is put back as it was.
    let stopped = stop_signal()?;
    let cpus = Cpus::choose(&config)?;
    let settings = devices::settings(&config, &cpus);
    plait_ports::preflight(&settings, &plait_ports::Host::current()?)?;
    let server = Server::bind(socket)?;
    let transport = Transport::bind(&config.bgp)?;
    let (devices, queues) = Devices::open(&config, &settings)?;
    let devices = Arc::new(devices);

    let facts = devices.facts();
    let setup = plait_engine::setup(&config, &facts);
    let taps = Arc::new(Taps::create(&config, &setup)?);
    let (writer, readers) = plait_dataplane::tables(setup.clone(), queues.len())
        .context("cannot make the forwarding tables")?;
    let macs: Vec<_> = facts.iter().map(|port| port.mac).collect();
    let engine = Engine::new(config.clone(), writer, &macs, Instant::now());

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
    let host = Host::start(
        &config,
        devices.clone(),
        taps,
        OffloadHint::new(&config, &workers.counters),
        wake.clone(),
    )?;

    let mut control = Control {
        engine,
        transport,
        workers: &workers,
        kernel_path: &kernel_path,
        host: &host,
        devices: &devices,
        pool,
        wake,
        unsent: 0,
    };
    control.prepare(&config).await;
    let dpdk = plait_ports::dpdk_version();
    tracing::info!(id = %config.router.id, workers = ?cpus.workers, dpdk, ?socket, "plait is running");
    control.run(server, stopped).await;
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
