//! The control thread's dealings with the threads that forward packets and tend the kernel.

use std::collections::BTreeSet;
use std::time::Instant;

use plait_dataplane::{BURST, Buffers, Class, Workers};
use plait_engine::{Action, Engine, Readings};
use plait_net::InterfaceId;
use plait_ports::Pool;

use super::devices::Devices;
use super::host::Host;
use super::kernel_path::KernelPath;
use super::kernel_routes::KernelRoutes;

pub struct DataPlane<'a> {
    pub workers: &'a Workers,
    pub kernel_path: &'a KernelPath,
    pub kernel_routes: &'a KernelRoutes,
    pub host: &'a Host,
    pub devices: &'a Devices,
    pub pool: Pool,
    /// Our own packets for which there was no buffer, or no room in the ring.
    pub unsent: u64,
}

impl DataPlane<'_> {
    /// Fills the tables, ours and the kernel's, so that BGP's first attempts find their routes.
    pub async fn prepare(&mut self, engine: &mut Engine, mut down: BTreeSet<InterfaceId>) {
        self.read_carriers(engine, Instant::now());
        while engine.step(Instant::now()) {}
        // A TAP is made with a carrier, and the engine speaks only of interfaces that come up.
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
        let sightings = std::iter::from_fn(|| self.workers.exchange.take_sighting()).take(BURST);
        let mut is_busy = sightings.map(|sighting| engine.learn(now, sighting)).count() == BURST;
        for class in [
            Class::Lacp,
            Class::Bfd,
            Class::Neighbor,
            Class::Membership,
            Class::Resolve,
            Class::Icmp,
        ] {
            let punts = std::iter::from_fn(|| self.workers.exchange.take(class)).take(BURST);
            is_busy |= punts.map(|punt| engine.receive(now, &punt)).count() == BURST;
        }
        let routes = std::iter::from_fn(|| self.kernel_routes.take()).take(BURST);
        is_busy |=
            routes.map(|((vrf, prefix), via)| engine.set_kernel_route(vrf, prefix, &via)).count()
                == BURST;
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

    pub fn readings(&self) -> Readings {
        Readings {
            workers: self.workers.counters.clone(),
            ports: self.devices.readings(),
            others: self
                .kernel_path
                .counters()
                .into_iter()
                .chain([("drops", "inject-full", self.unsent)])
                .collect(),
        }
    }
}
