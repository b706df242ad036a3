//! The control thread's dealings with the threads that forward packets and tend the kernel.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use plait_config::Config;
use plait_dataplane::{BURST, Buffers, Class, Generation, Handover, Workers};
use plait_engine::{Action, Engine, Readings};

use plait_ports::Pool;

use super::devices::Devices;
use super::host::{Host, polling_period};
use super::kernel_path::{Ends, KernelPath};
use super::kernel_routes::KernelRoutes;
use super::offload_hint::OffloadHint;
use super::reload::Forwarding;
use super::tap_devices::TapDevices;

pub struct DataPlane<'a> {
    pub workers: &'a mut Workers,
    pub kernel_path: &'a KernelPath,
    pub kernel_routes: &'a mut KernelRoutes,
    pub host: &'a Host,
    pub devices: &'a Devices,
    pub pool: Pool,
    pub taps: Arc<TapDevices>,
    pub generation: Generation,
    /// The anycast VTEPs that the underlay's TAPs have.
    pub anycast: BTreeSet<IpAddr>,
    /// Our own packets for which there was no buffer, or no room in the ring.
    pub unsent: u64,
}

impl DataPlane<'_> {
    /// Fills the tables, ours and the kernel's, so that BGP's first attempts find their routes.
    pub async fn prepare(&mut self, engine: &mut Engine) {
        self.read_carriers(engine, Instant::now());
        while engine.step(Instant::now()) {}
        // Linux takes its time over a carrier that comes, so TAPs start with one. The engine speaks
        // only of interfaces that come up.
        let mut down: BTreeSet<_> = self.taps.links.keys().copied().collect();
        while let Some(action) = engine.poll() {
            if let Action::SetTap(interface, _) = &action {
                down.remove(interface);
            }
            self.act(action);
        }
        down.into_iter().for_each(|interface| self.act(Action::SetTap(interface, false)));
        self.host.granted().await;
    }

    /// Gives the engine a burst of each kind of news. Returns whether more may wait.
    pub fn feed(&self, engine: &mut Engine, now: Instant) -> bool {
        self.read_carriers(engine, now);
        let sightings =
            std::iter::from_fn(|| self.workers.exchange.take_sighting(self.generation)).take(BURST);
        let mut is_busy = sightings.map(|sighting| engine.learn(now, sighting)).count() == BURST;
        for class in [
            Class::Lacp,
            Class::Bfd,
            Class::Neighbor,
            Class::Membership,
            Class::Resolve,
            Class::Icmp,
        ] {
            let punts = std::iter::from_fn(|| self.workers.exchange.take(self.generation, class))
                .take(BURST);
            is_busy |= punts.map(|punt| engine.receive(now, &punt)).count() == BURST;
        }
        let routes = std::iter::from_fn(|| self.kernel_routes.take()).take(BURST);
        is_busy |=
            routes.map(|((vrf, prefix), via)| engine.set_kernel_route(vrf, prefix, &via)).count()
                == BURST;
        engine.set_kernel_backlog(self.host.backlog());
        engine.check_overflow(now, || self.devices.readings());
        is_busy
    }

    fn read_carriers(&self, engine: &mut Engine, now: Instant) {
        for port in self.devices.ids() {
            engine.set_carrier(now, port, self.host.has_carrier(port));
        }
    }

    pub fn act(&mut self, action: Action) {
        match action {
            Action::Send(source, bytes, how) => {
                let is_queued = self.pool.copy(&bytes).is_some_and(|packet| {
                    self.workers.exchange.inject(self.generation, source, packet, how)
                });
                self.unsent += u64::from(!is_queued);
            }
            Action::SetLink(port, up) => self.host.wish(|wishes| wishes.links.extend([(port, up)])),
            Action::SetTap(interface, up) => {
                let tap = self.taps.links.get(&interface);
                self.host.wish(|wishes| {
                    wishes.taps.extend(tap.map(|it| (it.index(), (Arc::downgrade(it), up))))
                })
            }
            Action::SetAnycast(address, is_there) => {
                _ = if is_there {
                    self.anycast.insert(address)
                } else {
                    self.anycast.remove(&address)
                };
                self.set_anycast(address, is_there)
            }
            Action::SetKernelRoute(prefix, gateways) => {
                let hop = |(id, gateway)| Some((self.taps.links.get(&id)?.index(), gateway));
                let hops = gateways.into_iter().filter_map(hop).collect();
                self.host.wish(|wishes| wishes.routes.extend([(prefix, hops)]))
            }
        }
    }

    fn set_anycast(&self, address: IpAddr, is_there: bool) {
        let taps = self
            .taps
            .underlay()
            .map(|tap| ((tap.index(), address), (Arc::downgrade(tap), is_there)));
        self.host.wish(|wishes| wishes.anycast.extend(taps));
    }

    /// Has every thread follow the engine into a new configuration. Returns what the workers give
    /// back.
    pub fn switch(&mut self, config: &Config, new: Forwarding) -> mpsc::Receiver<Handover> {
        let Forwarding { taps, setup, watches, handovers, forward, backward } = new;
        let generation = self.workers.exchange.renumber(forward, backward);
        let left_over = self.workers.switch(handovers, generation);
        self.kernel_path.switch(Ends { taps: taps.clone(), setup, generation });
        self.kernel_routes.switch(watches);
        self.devices.plan_exit(config);
        (self.taps, self.generation) = (taps, generation);
        self.anycast.iter().for_each(|address| self.set_anycast(*address, true));
        let underlay = self.taps.underlay().map(Arc::downgrade).collect();
        let watch =
            (OffloadHint::new(config, &self.workers.counters), polling_period(config), underlay);
        self.host.wish(|wishes| wishes.watch = Some(watch));
        left_over
    }

    pub fn readings(&self) -> Readings {
        Readings {
            workers: self.workers.counters.clone(),
            places: self.workers.places.clone(),
            pools: self.devices.buffers(),
            ports: self.devices.readings(),
            others: self
                .kernel_path
                .counters()
                .into_iter()
                .chain([("drops", "inject-full", self.unsent)])
                .chain([
                    ("taps", "open", self.workers.taps.count() as u64),
                    ("taps", "lost", self.workers.taps.lost()),
                ])
                .chain([("tables", "kernel-routes-left-out", self.kernel_routes.left_out())])
                .collect(),
            ..Readings::default()
        }
    }
}
