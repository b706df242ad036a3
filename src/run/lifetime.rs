//! A router's life from being ready to stopping, which is after a drain where that helps.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use plait_api::DrainState;
use plait_dataplane::{Heartbeat, Watched, Workers};
use plait_engine::Engine;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

use super::systemd;
use super::watchdog::Watchdog;

/// What a service manager is asked to allow after the drain, for closing sessions and ports.
const CLOSING: Duration = Duration::from_secs(10);

pub struct Lifetime {
    /// How many signals have asked us to stop.
    signals: Arc<AtomicU8>,
    /// When to stop, drained or not.
    stop_at: Option<Instant>,
    /// As the service manager knows it.
    state: DrainState,
    heartbeat: Heartbeat,
    threads: Arc<[Watched]>,
    /// With the timeout that it was started with.
    watchdog: (Option<Duration>, Watchdog),
}

impl Lifetime {
    /// `stopped` ends at the first signal to stop, and `wake` wakes the control thread.
    pub fn begin(
        engine: &Engine,
        workers: Option<&Workers>,
        stopped: impl Future<Output = ()> + Send + 'static,
        wake: &Arc<Notify>,
    ) -> io::Result<Self> {
        let (signals, heartbeat) = (Arc::<AtomicU8>::default(), Heartbeat::default());
        tokio::spawn(count_signals(stopped, signals.clone(), wake.clone()));
        let wake = wake.clone();
        let control = Watched {
            name: "the control thread".into(),
            heartbeat: heartbeat.clone(),
            wake: Box::new(move || wake.notify_one()),
        };
        let threads: Arc<[_]> =
            workers.into_iter().flat_map(Workers::watched).chain([control]).collect();
        let timeout = engine.config().watchdog.timeout;
        let watchdog = (timeout, Watchdog::start(timeout, threads.clone())?);
        let state = engine.drain_state();
        systemd::notify(&[NotifyState::Ready, NotifyState::Status(&state.to_string())]);
        Ok(Self { signals, stop_at: None, state, heartbeat, threads, watchdog })
    }

    pub fn is_ending(&self) -> bool {
        self.stop_at.is_some()
    }

    /// To be asked in every round of the control loop.
    pub fn goes_on(&mut self, engine: &mut Engine) -> bool {
        self.heartbeat.beat();
        self.retime_watchdog(engine.config().watchdog.timeout);
        let goes_on = match self.signals.load(Relaxed) {
            0 => true,
            signals => self.drains(engine, Instant::now()) && signals == 1,
        };
        if std::mem::replace(&mut self.state, engine.drain_state()) != self.state {
            systemd::notify(&[NotifyState::Status(&self.state.to_string())]);
        }
        goes_on
    }

    fn retime_watchdog(&mut self, timeout: Option<Duration>) {
        if std::mem::replace(&mut self.watchdog.0, timeout) != timeout {
            match Watchdog::start(timeout, self.threads.clone()) {
                Ok(watchdog) => self.watchdog.1 = watchdog,
                Err(error) => tracing::error!(%error, "the watchdog keeps its old timeout"),
            }
        }
    }

    /// Returns whether a drain is under way that is worth waiting for.
    fn drains(&mut self, engine: &mut Engine, now: Instant) -> bool {
        let stop_at = *self.stop_at.get_or_insert_with(|| {
            let timeout = engine.config().drain.stop_timeout;
            let needed = (timeout + CLOSING).as_micros().try_into().unwrap_or(u32::MAX);
            systemd::notify(&[NotifyState::Stopping, NotifyState::ExtendTimeoutUsec(needed)]);
            if !timeout.is_zero() && engine.has_traffic_to_move(now) {
                engine.set_drained(now, true);
            }
            now + timeout
        });
        let is_draining = engine.drain_state() == DrainState::Draining;
        if is_draining && now >= stop_at {
            tracing::warn!("the drain is cut short by `stop-timeout`");
        }
        is_draining && now < stop_at
    }
}

async fn count_signals(
    first: impl Future<Output = ()>,
    count: Arc<AtomicU8>,
    wake: Arc<Notify>,
) -> io::Result<()> {
    let note = || {
        count.fetch_add(1, Relaxed);
        wake.notify_one();
    };
    first.await;
    note();
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("a second signal stops plait at once");
    note();
    Ok(())
}
