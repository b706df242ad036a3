//! The TAP of each interface whose table has a kernel side.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_config::{Config, OVERLAY_TAP};
use plait_dataplane::Setup;
use plait_kernel::{Routes, Tap, TapSettings};
use plait_net::{InterfaceId, IpNet, VrfId, host_prefix};

use super::namespaces::Namespaces;

/// Leaves room for any tunnel's headers.
const OVERLAY_MTU: u32 = 1280;

pub struct Taps {
    pub links: BTreeMap<InterfaceId, Tap>,
    /// For each VRF with a namespace, the TAP that stands for all that is on none of its links.
    pub overlays: BTreeMap<VrfId, Tap>,
    underlay: Vec<InterfaceId>,
}

impl Taps {
    /// A VTEP that is no interface's address is put on every underlay TAP, so that it outlasts any
    /// link.
    pub fn create(config: &Config, setup: &Setup, namespaces: &Namespaces) -> anyhow::Result<Self> {
        let is_loose = |vtep: &_| {
            config
                .interfaces_in(VrfId::UNDERLAY)
                .flat_map(|(_, interface)| &interface.addresses)
                .all(|address| address.addr() != *vtep)
        };
        let vteps: Vec<_> = config.router.vteps().filter(is_loose).map(host_prefix).collect();
        let underlay = config.interfaces_in(VrfId::UNDERLAY).map(|(id, _)| id).collect();
        let mut taps = Self { links: BTreeMap::new(), overlays: BTreeMap::new(), underlay };
        let interfaces = InterfaceId::enumerate(&config.interfaces);
        for (id, interface) in interfaces.filter(|(_, it)| setup.has_kernel(it.vrf)) {
            let mac = setup.interfaces[id.index()].mac;
            let mut addresses = plait_engine::addresses(interface, mac);
            addresses.extend(vteps.iter().filter(|_| interface.vrf == VrfId::UNDERLAY));
            let settings = TapSettings {
                name: &interface.name,
                mac,
                mtu: interface.mtu.into(),
                addresses: &addresses,
            };
            taps.links.insert(id, namespaces.enter(interface.vrf, || Tap::create(&settings))??);
        }
        for vrf in namespaces.vrfs() {
            taps.overlays.insert(vrf, namespaces.enter(vrf, || overlay(config, vrf))??);
        }
        Ok(taps)
    }

    pub fn underlay(&self) -> impl Iterator<Item = &Tap> {
        self.underlay.iter().filter_map(|id| self.links.get(id))
    }
}

/// It has the VRF's loopbacks and default routes, so the workers get to route all that is sent.
fn overlay(config: &Config, vrf: VrfId) -> Result<Tap, plait_kernel::Error> {
    let addresses: Vec<IpNet> = config.loopbacks(vrf).into_iter().map(host_prefix).collect();
    let settings = TapSettings {
        name: OVERLAY_TAP,
        mac: config.router.mac,
        mtu: OVERLAY_MTU,
        addresses: &addresses,
    };
    let (tap, routes) = (Tap::create(&settings)?, Routes::new()?);
    let own = || config.interfaces_in(vrf).flat_map(|(_, it)| &it.addresses).chain(&addresses);
    for any in [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()] {
        if own().any(|address| address.addr().is_ipv4() == any.is_ipv4()) {
            routes.lead_into(IpNet::new_assert(any, 0), tap.index())?;
        }
    }
    Ok(tap)
}
