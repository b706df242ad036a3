//! The TAP of each interface whose table has a kernel side.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use plait_bgp::Transport;
use plait_config::{Config, OVERLAY_TAP};
use plait_dataplane::Setup;
use plait_kernel::{Routes, Tap, TapSettings};
use plait_net::{InterfaceId, IpNet, Mac, VrfId, host_prefix};

use super::namespaces::Namespaces;

/// Leaves room for any tunnel's headers.
const OVERLAY_MTU: u32 = 1280;

#[derive(Default)]
pub struct TapDevices {
    pub links: BTreeMap<InterfaceId, Arc<Tap>>,
    /// For each VRF with a namespace, the TAP that stands for all that is on none of its links.
    pub overlays: BTreeMap<VrfId, Arc<Tap>>,
    /// By table and name.
    all: BTreeMap<(VrfId, String), (Arc<Tap>, Shape)>,
}

/// What a TAP is to be like.
#[derive(Clone, PartialEq)]
struct Shape {
    mac: Mac,
    mtu: u32,
    addresses: Vec<IpNet>,
    is_overlay: bool,
    /// The default routes that lead into it.
    defaults: Vec<IpNet>,
}

#[derive(PartialEq)]
enum Carrier {
    Off,
    On,
}

/// A TAP that a reload keeps, and changes.
pub struct Alteration {
    vrf: VrfId,
    tap: Arc<Tap>,
    old: Shape,
    new: Shape,
}

impl TapDevices {
    /// Makes them at the start, each with a carrier.
    pub fn open(config: &Config, setup: &Setup, namespaces: &Namespaces) -> anyhow::Result<Self> {
        Self::gather(config, setup, namespaces, |vrf, name, shape| {
            Ok(namespaces.enter(vrf, || shape.create(name, Carrier::On))??.into())
        })
    }

    /// Those for a reload. One that stays gets its new addresses beside the old ones, and is put in
    /// `alterations`, even if something fails. A new interface's has no carrier yet.
    pub fn successor(
        &self,
        config: &Config,
        setup: &Setup,
        namespaces: &Namespaces,
        alterations: &mut Vec<Alteration>,
    ) -> anyhow::Result<Self> {
        Self::gather(config, setup, namespaces, |vrf, name, new| {
            let former = namespaces.former(vrf).and_then(|vrf| self.all.get(&(vrf, name.into())));
            let Some((tap, old)) = former else {
                let carrier = if new.is_overlay { Carrier::On } else { Carrier::Off };
                return Ok(namespaces.enter(vrf, || new.create(name, carrier))??.into());
            };
            if old != new {
                alterations.push(Alteration {
                    vrf,
                    tap: tap.clone(),
                    old: old.clone(),
                    new: new.clone(),
                });
                namespaces.enter(vrf, || tap.widen(&old.settings(name), &new.settings(name)))??;
            }
            Ok(tap.clone())
        })
    }

    /// Asks `provide` for each that the configuration needs.
    fn gather(
        config: &Config,
        setup: &Setup,
        namespaces: &Namespaces,
        mut provide: impl FnMut(VrfId, &str, &Shape) -> anyhow::Result<Arc<Tap>>,
    ) -> anyhow::Result<Self> {
        let mut taps = Self::default();
        let mut open = |vrf: VrfId, name: &str, shape: Shape| -> anyhow::Result<Arc<Tap>> {
            let tap = provide(vrf, name, &shape)?;
            taps.all.insert((vrf, name.into()), (tap.clone(), shape));
            Ok(tap)
        };
        let vteps = loose_vteps(config);
        let interfaces = InterfaceId::enumerate(&config.interfaces);
        for (id, interface) in interfaces.filter(|(_, it)| setup.has_kernel(it.vrf)) {
            let mac = setup.interfaces[id.index()].mac;
            let mut addresses = plait_engine::addresses(interface, mac);
            addresses.extend(vteps.iter().filter(|_| interface.vrf == VrfId::UNDERLAY));
            let shape = Shape {
                mac,
                mtu: interface.mtu.into(),
                addresses,
                is_overlay: false,
                defaults: Vec::new(),
            };
            taps.links.insert(id, open(interface.vrf, &interface.name, shape)?);
        }
        for vrf in namespaces.vrfs() {
            taps.overlays.insert(vrf, open(vrf, OVERLAY_TAP, overlay(config, vrf))?);
        }
        Ok(taps)
    }

    pub fn name_devices(&self, config: &Config, transport: &mut Transport) {
        for (id, tap) in &self.links {
            transport.set_device(*id, config.interfaces[id.index()].vrf, tap.index());
        }
    }

    pub fn underlay(&self) -> impl Iterator<Item = &Arc<Tap>> {
        self.all.iter().take_while(|((vrf, _), _)| *vrf == VrfId::UNDERLAY).map(|(_, (tap, _))| tap)
    }
}

/// A VTEP that is no interface's address is put on every underlay TAP, so that it outlasts any link.
fn loose_vteps(config: &Config) -> Vec<IpNet> {
    let is_loose = |vtep: &_| {
        config
            .interfaces_in(VrfId::UNDERLAY)
            .flat_map(|(_, interface)| &interface.addresses)
            .all(|address| address.addr() != *vtep)
    };
    config.router.vteps().filter(is_loose).map(host_prefix).collect()
}

/// It has the VRF's loopbacks and default routes, so the workers get to route all that is sent.
fn overlay(config: &Config, vrf: VrfId) -> Shape {
    let addresses: Vec<IpNet> = config.loopbacks(vrf).into_iter().map(host_prefix).collect();
    let own = || config.interfaces_in(vrf).flat_map(|(_, it)| &it.addresses).chain(&addresses);
    let versions = [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()].into_iter();
    let defaults = versions
        .filter(|any| own().any(|address| address.addr().is_ipv4() == any.is_ipv4()))
        .map(|any| IpNet::new_assert(any, 0))
        .collect();
    Shape { mac: config.router.mac, mtu: OVERLAY_MTU, addresses, is_overlay: true, defaults }
}

impl Shape {
    fn settings<'a>(&'a self, name: &'a str) -> TapSettings<'a> {
        TapSettings { name, mac: self.mac, mtu: self.mtu, addresses: &self.addresses }
    }

    fn create(&self, name: &str, carrier: Carrier) -> Result<Tap, plait_kernel::Error> {
        let tap = Tap::create(&self.settings(name))?;
        tap.set_carrier(carrier == Carrier::On)?;
        self.lead_into(&tap, &[])?;
        Ok(tap)
    }

    fn change(&self, tap: &Tap, old: &Self) -> Result<(), plait_kernel::Error> {
        tap.change(&old.settings(tap.name()), &self.settings(tap.name()))?;
        self.lead_into(tap, &old.defaults)
    }

    fn lead_into(&self, tap: &Tap, before: &[IpNet]) -> Result<(), plait_kernel::Error> {
        let routes = Routes::new()?;
        let mut gone = before.iter().filter(|prefix| !self.defaults.contains(prefix));
        gone.try_for_each(|prefix| routes.remove(*prefix))?;
        self.defaults.iter().try_for_each(|prefix| routes.lead_into(*prefix, tap.index()))
    }
}

impl Alteration {
    /// Completes it, or takes it back.
    pub fn settle(&self, namespaces: &Namespaces, is_applied: bool) -> anyhow::Result<()> {
        let (from, to) = if is_applied { (&self.old, &self.new) } else { (&self.new, &self.old) };
        Ok(namespaces.enter(self.vrf, || to.change(&self.tap, from))??)
    }
}
