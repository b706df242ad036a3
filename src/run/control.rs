//! The control thread: a thin shell that does the engine's I/O.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use plait_api::{Query, Server};
use plait_bgp::Transport;
use plait_config::Config;
use plait_dataplane::{BURST, Buffers, Class, Workers};
use plait_engine::{Action, Cursor, Engine, Readings};
use plait_net::VrfId;
use plait_ports::Pool;
use tokio::sync::{Notify, mpsc};

use super::devices::Devices;
use super::host::Host;
use super::kernel_path::KernelPath;

pub struct Control<'a> {
    pub engine: Engine,
    pub transport: Transport,
    pub workers: &'a Workers,
    pub kernel_path: &'a KernelPath,
    pub host: &'a Host,
    pub devices: &'a Devices,
    pub pool: Pool,
    /// Rung for punted packets and carrier changes.
    pub wake: Arc<Notify>,
    /// Our own packets for which there was no buffer, or no room in the ring.
    pub unsent: u64,
}

impl Control<'_> {
    /// Fills the tables, ours and the kernel's, so that BGP's first attempts find their routes.
    pub async fn prepare(&mut self, config: &Config) {
        self.read_carriers(Instant::now());
        while self.engine.step(Instant::now()) {}
        // A TAP is made with a carrier, and the engine speaks only of interfaces that come up.
        let mut down: BTreeSet<_> = config.interfaces_in(VrfId::UNDERLAY).map(|it| it.0).collect();
        while let Some(action) = self.engine.poll() {
            if let Action::SetTap(interface, _) = &action {
                down.remove(interface);
            }
            self.act(action);
        }
        down.into_iter().for_each(|interface| self.act(Action::SetTap(interface, false)));
        self.host.granted().await;
    }

    pub async fn run(mut self, server: Server, stopped: impl Future<Output = ()> + Send + 'static) {
        let (sender, mut queries) = mpsc::channel(32);
        let server = tokio::spawn(server.serve(sender));
        let mut stopped = tokio::spawn(stopped);
        while !stopped.is_finished() {
            let is_busy = self.turn().await;
            if let Ok(query) = queries.try_recv() {
                self.answer(query);
            } else if !is_busy {
                let deadline = self
                    .engine
                    .next_deadline()
                    .unwrap_or_else(|| Instant::now() + Duration::from_secs(3600));
                let bgp =
                    poll_fn(|cx| self.transport.poll(cx, self.engine.speaker(), Instant::now()));
                tokio::select! {
                    biased;
                    () = bgp => {}
                    () = self.wake.notified() => {}
                    Some(query) = queries.recv() => self.answer(query),
                    () = tokio::time::sleep_until(deadline.into()) => {}
                    _ = &mut stopped => break,
                }
                continue;
            }
            // This is when the runtime looks at its sockets.
            tokio::task::yield_now().await;
        }
        server.abort();
        server.await.ok();
        self.transport.shutdown(self.engine.speaker()).await;
    }

    /// Reads, steps the engine, and writes. Returns whether more work waits.
    async fn turn(&mut self) -> bool {
        let mut is_busy = self.serve_bgp().await;
        let now = Instant::now();
        self.read_carriers(now);
        let sightings = std::iter::from_fn(|| self.workers.exchange.take_sighting()).take(BURST);
        is_busy |= sightings.map(|sighting| self.engine.learn(now, sighting)).count() == BURST;
        for class in [Class::Lacp, Class::Neighbor, Class::Resolve, Class::Icmp] {
            let punts = std::iter::from_fn(|| self.workers.exchange.take(class)).take(BURST);
            is_busy |= punts.map(|punt| self.engine.receive(now, &punt)).count() == BURST;
        }
        self.engine.check_overflow(now, || self.devices.readings());
        is_busy |= self.engine.step(now);
        is_busy |= self.serve_bgp().await;
        while let Some(action) = self.engine.poll() {
            self.act(action);
        }
        is_busy
    }

    fn read_carriers(&mut self, now: Instant) {
        for port in self.devices.ids() {
            self.engine.set_carrier(now, port, self.host.has_carrier(port));
        }
    }

    async fn serve_bgp(&mut self) -> bool {
        poll_fn(|cx| {
            Poll::Ready(self.transport.poll(cx, self.engine.speaker(), Instant::now()).is_ready())
        })
        .await
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Send(source, bytes, how) => {
                let is_queued = self
                    .pool
                    .copy(&bytes)
                    .is_some_and(|packet| self.workers.exchange.inject(source, packet, how));
                self.unsent += u64::from(!is_queued);
            }
            Action::SetLink(port, up) => self.host.wish(|wishes| wishes.links.extend([(port, up)])),
            Action::SetTap(interface, up) => {
                self.host.wish(|wishes| wishes.taps.extend([(interface, up)]))
            }
            Action::SetAnycast(address, is_there) => {
                self.host.wish(|wishes| wishes.anycast.extend([(address, is_there)]))
            }
            Action::SetKernelRoute(prefix, gateways) => {
                self.host.wish(|wishes| wishes.routes.extend([(prefix, gateways)]))
            }
        }
    }

    fn answer(&self, query: Query<Cursor>) {
        let readings = || Readings {
            workers: self.workers.counters.clone(),
            ports: self.devices.readings(),
            others: self
                .kernel_path
                .counters()
                .into_iter()
                .chain([("drops", "inject-full", self.unsent)])
                .collect(),
        };
        query
            .reply
            .send(self.engine.report(Instant::now(), &query.request, query.cursor, readings))
            .ok();
    }
}
