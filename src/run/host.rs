//! The thread that watches links and configures the kernel. Those system calls can wait long for
//! the kernel's network lock, which the control thread must never do.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use plait_config::Config;
use plait_kernel::{LinkWatch, Routes, Tap};
use plait_net::{IpNet, PortId};
use tokio::sync::{Notify, oneshot};

use super::chores::Chores;
use super::devices::Devices;
use super::link_events;
use super::offload_hint::OffloadHint;
use super::tap_devices::TapDevices;

/// What the control thread wants done. A later wish replaces an earlier one, which bounds them.
#[derive(Default)]
pub struct Wishes {
    pub links: BTreeMap<PortId, bool>,
    /// TAPs go by the kernel's numbers, which a reload does not change.
    pub taps: BTreeMap<u32, (Weak<Tap>, bool)>,
    pub anycast: BTreeMap<(u32, IpAddr), (Weak<Tap>, bool)>,
    pub routes: BTreeMap<IpNet, Vec<(u32, IpAddr)>>,
    /// After a reload, what to watch for, and how often.
    pub watch: Option<(OffloadHint, Duration, Vec<Weak<Tap>>)>,
    /// Dropped once the others are granted.
    receipt: Option<oneshot::Sender<()>>,
}

#[derive(Default)]
struct Shared {
    wishes: Mutex<Wishes>,
    wake: Notify,
    stop: AtomicBool,
    /// A bit for each port.
    carriers: AtomicU32,
}

impl Shared {
    fn wishes(&self) -> MutexGuard<'_, Wishes> {
        self.wishes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The running thread. Dropping this stops it.
pub struct Host {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Host {
    /// `control` is notified when a carrier changes.
    pub fn start(
        config: &Config,
        devices: Arc<Devices>,
        taps: &TapDevices,
        hint: OffloadHint,
        control: Arc<Notify>,
    ) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let shared = Arc::<Shared>::default();
        let watch = {
            let _inside = runtime.enter();
            for events in devices.link_events() {
                let shared = shared.clone();
                link_events::relay(events, move || shared.wake.notify_one())?;
            }
            LinkWatch::new(devices.linux_indexes())?
        };
        let keeper = Keeper {
            shared: shared.clone(),
            devices,
            underlay: taps.underlay().map(Arc::downgrade).collect(),
            routes: Routes::new()?,
            hint,
            control,
            period: polling_period(config),
        };
        keeper.read_carriers();
        let thread = thread::Builder::new()
            .name("host".into())
            .spawn(move || runtime.block_on(keeper.run(watch)))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn has_carrier(&self, port: PortId) -> bool {
        self.shared.carriers.load(Relaxed) >> port.0 & 1 == 1
    }

    pub fn wish(&self, add: impl FnOnce(&mut Wishes)) {
        add(&mut self.shared.wishes());
        self.shared.wake.notify_one();
    }

    /// How many routes wait to be given to the kernel.
    pub fn backlog(&self) -> usize {
        self.shared.wishes().routes.len()
    }

    /// Waits until every wish so far is granted.
    pub async fn granted(&self) {
        let (receipt, dropped) = oneshot::channel();
        self.wish(|wishes| wishes.receipt = Some(receipt));
        dropped.await.ok();
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        self.shared.wake.notify_one();
        self.thread.take().map(JoinHandle::join);
    }
}

/// Linux may hold a carrier event back for a second, and not every driver has one, so links are
/// polled too: quickly where traffic has another way to go.
pub fn polling_period(config: &Config) -> Duration {
    let has_alternatives = config.routes.iter().any(|route| route.via.len() > 1)
        || config.links.iter().any(|link| link.ports.len() > 1)
        || config.bgp.all().any(|neighbor| neighbor.has_unicast())
        || config.vrfs.iter().any(|vrf| vrf.routing.follows_kernel);
    Duration::from_millis(if has_alternatives || !config.segments.is_empty() { 4 } else { 100 })
}

struct Keeper {
    shared: Arc<Shared>,
    devices: Arc<Devices>,
    underlay: Vec<Weak<Tap>>,
    routes: Routes,
    hint: OffloadHint,
    control: Arc<Notify>,
    period: Duration,
}

impl Keeper {
    async fn run(mut self, watch: LinkWatch) {
        let (mut watch, mut chores) = (Some(watch), Chores::new());
        while !self.shared.stop.load(Relaxed) {
            self.grant_wishes();
            self.read_carriers();
            self.hint.check(&self.devices);
            chores.run(&self.devices, &self.underlay);
            tokio::select! {
                () = self.shared.wake.notified() => {}
                () = tokio::time::sleep(self.period) => {}
                Some(event) = async { Some(watch.as_mut()?.next().await) } => if let Err(error) = event {
                    tracing::warn!(%error, "link events have stopped, so links are only polled");
                    watch = None;
                }
            }
        }
    }

    fn read_carriers(&self) {
        let carriers = self
            .devices
            .ids()
            .fold(0, |bits, port| bits | u32::from(self.devices.carrier(port)) << port.0);
        if self.shared.carriers.swap(carriers, Relaxed) != carriers {
            self.control.notify_one();
        }
    }

    fn grant_wishes(&mut self) {
        let Wishes { links, taps, anycast, routes, watch, receipt } =
            std::mem::take(&mut *self.shared.wishes());
        if let Some((hint, period, underlay)) = watch {
            self.hint.change(hint);
            (self.period, self.underlay) = (period, underlay);
        }
        for (id, up) in links {
            if let Err(error) = self.devices.set_link(id, up) {
                tracing::warn!(port = self.devices.name(id), %error, "cannot raise or lower a link");
            }
        }
        let taps = taps.into_values().filter_map(|(tap, up)| Some(tap.upgrade()?.set_carrier(up)));
        let anycast = anycast.into_iter().filter_map(|((_, address), (tap, is_there))| {
            Some(tap.upgrade()?.set_anycast(address, is_there))
        });
        let routes = routes.into_iter().map(|(prefix, mut hops)| {
            // Linux has no IPv6 route with an IPv4 gateway.
            hops.retain(|(_, gateway)| gateway.is_ipv6() || prefix.addr().is_ipv4());
            self.routes.replace(prefix, &hops)
        });
        for error in taps.chain(anycast).chain(routes).filter_map(Result::err) {
            tracing::warn!(%error, "cannot bring the kernel up to date");
        }
        drop(receipt);
    }
}
