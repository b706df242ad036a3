//! The TAP of each underlay interface.

use std::collections::BTreeMap;

use plait_config::Config;
use plait_dataplane::Setup;
use plait_kernel::{Tap, TapSettings};
use plait_net::{InterfaceId, VrfId, host_prefix};

pub struct Taps(pub BTreeMap<InterfaceId, Tap>);

impl Taps {
    /// A VTEP that is no interface's address is put on every TAP, so that it outlasts any link.
    pub fn create(config: &Config, setup: &Setup) -> Result<Self, plait_kernel::Error> {
        let underlay = || config.interfaces_in(VrfId::UNDERLAY);
        let is_loose = |vtep: &_| {
            underlay()
                .flat_map(|(_, interface)| &interface.addresses)
                .all(|address| address.addr() != *vtep)
        };
        let vteps: Vec<_> = config.router.vteps().filter(is_loose).map(host_prefix).collect();
        let mut taps = BTreeMap::new();
        for (id, interface) in underlay() {
            let mac = setup.interfaces[id.index()].mac;
            let addresses = [plait_engine::addresses(interface, mac), vteps.clone()].concat();
            taps.insert(
                id,
                Tap::create(&TapSettings {
                    name: &interface.name,
                    mac,
                    mtu: interface.mtu.into(),
                    addresses: &addresses,
                })?,
            );
        }
        Ok(Self(taps))
    }
}
