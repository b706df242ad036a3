//! How one configuration follows another in a running router.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;

use plait_net::{
    Behavior, BridgeId, InterfaceId, LinkId, Renumbering, SegmentId, Service, Sid, VrfId,
};

use crate::section::numbering;
use crate::{Config, Dataplane, Port, Router, Vrf};

const IDENTITY: &str = "every session and route of the router has it";
const DPDK: &str = "DPDK and the workers are set up once, at start";

impl Config {
    /// The tables of `new` that take over another tenant's VNI, label or SID. They would get that
    /// tenant's packets until every other PE had heard of it. Tables that export no target in
    /// common are different tenants.
    pub fn usurpers(&self, new: &Self) -> Vec<String> {
        let ids = self.renumbering(new);
        let holders: HashMap<_, _> =
            self.all_vrfs().filter_map(|(id, vrf)| Some((number(vrf)?, (id, vrf)))).collect();
        let name = |(id, vrf): (VrfId, &Vrf)| {
            let (former_id, former) = holders.get(&number(vrf)?)?;
            let is_kin = ids.of(*former_id) == Some(id)
                || former.export_targets.iter().any(|it| vrf.export_targets.contains(it));
            (!is_kin).then(|| match new.bridge_of(id) {
                Some(bridge) => format!("bridge.{}", new.bridges[bridge.index()].table()),
                None => format!("vrf.{}", vrf.name),
            })
        };
        new.all_vrfs().filter_map(name).collect()
    }

    /// The keys that only a restart can give the values that they have in `new`, and why.
    ///
    /// Every field is named here, so that a new one does not compile until it is judged. One that
    /// the engine reads is live, as a reload builds a new engine.
    pub fn restart_keys(&self, new: &Self) -> Vec<(String, &'static str)> {
        let Self {
            router: Router { id, asn, vtep: _, second_vtep: _, mac: _, is_mac_given: _, locator: _ },
            dataplane:
                Dataplane {
                    cores,
                    control_core,
                    idle,
                    hugepages,
                    buffers,
                    vxlan_port: _,
                    udp6_zero_checksum: _,
                },
            ports,
            links: _,
            interfaces: _,
            vrfs: _,
            bridges: _,
            circuits: _,
            segments: _,
            routes: _,
            bgp: _,
            evpn: _,
            arp_nd: _,
            icmp: _,
            multicast: _,
            drain: _,
            metrics,
            watchdog: _,
        } = self;
        let fixed = [
            ("router.id", *id != new.router.id, IDENTITY),
            ("router.asn", *asn != new.router.asn, IDENTITY),
            ("dataplane.cores", *cores != new.dataplane.cores, DPDK),
            ("dataplane.control-core", *control_core != new.dataplane.control_core, DPDK),
            ("dataplane.idle", *idle != new.dataplane.idle, DPDK),
            ("dataplane.hugepages", *hugepages != new.dataplane.hugepages, DPDK),
            ("dataplane.buffers", *buffers != new.dataplane.buffers, DPDK),
            ("metrics", *metrics != new.metrics, "its socket is opened at the start"),
        ];
        let keys = fixed
            .into_iter()
            .filter(|(_, differs, _)| *differs)
            .map(|(key, _, why)| (key.into(), why));
        let names: BTreeSet<_> = ports.iter().chain(&new.ports).map(|port| &port.name).collect();
        keys.chain(names.into_iter().flat_map(|name| {
            let [old, new] = [ports, &new.ports].map(|all| all.iter().find(|it| it.name == *name));
            port_keys(old.zip(new)).into_iter().map(move |key| (format!("port.{name}{key}"), DPDK))
        }))
        .collect()
    }

    /// Keeps the labels and RDs that the router has picked by itself under `old`, which other PEs
    /// are using.
    pub fn keep_numbers(&mut self, old: &Self) {
        let ids = self.renumbering(old);
        numbering::keep(self, old, &ids);
    }

    /// The ids that `other` has for our things. They go by name, but an interface that has moved to
    /// another link, VLAN, VRF or bridge is not the same.
    pub fn renumbering(&self, other: &Self) -> Renumbering {
        Renumbering {
            links: pair(self, other, LinkId, |it| it.links.iter().map(|it| &it.name).collect()),
            interfaces: pair(self, other, InterfaceId, Self::interface_identities),
            vrfs: pair(self, other, VrfId, |config| {
                let all = config.all_vrfs();
                all.map(|(id, vrf)| (config.bridge_of(id).is_some(), &vrf.name)).collect()
            }),
            bridges: pair(self, other, BridgeId, |config| {
                config.bridges.iter().map(|bridge| &bridge.mac_vrf.name).collect()
            }),
            segments: pair(self, other, SegmentId, |config| {
                config.segments.iter().map(|segment| &segment.name).collect()
            }),
        }
    }

    fn interface_identities(&self) -> Vec<impl Hash + Eq> {
        let link = |id: LinkId| &self.links[id.index()].name;
        let bridge = |id: BridgeId| &self.bridges[id.index()].mac_vrf.name;
        let routed = self.interfaces.iter().map(|it| {
            let (vrf, irb) = (&self.vrfs[it.vrf.index()].name, it.irb.as_ref());
            (&it.name, it.link.map(link), it.vlan, Some(vrf), irb.map(|irb| bridge(irb.bridge)))
        });
        let circuits = self.circuits.iter();
        routed
            .chain(
                circuits.map(|it| {
                    (&it.name, Some(link(it.link)), it.vlan, None, Some(bridge(it.bridge)))
                }),
            )
            .collect()
    }
}

/// What other PEs put in a table's packets. That does not show a SID's behaviour.
fn number(vrf: &Vrf) -> Option<Service> {
    Some(match vrf.service? {
        Service::Srv6(sid) => Service::Srv6(Sid { behavior: Behavior::Dt46, ..sid }),
        other => other,
    })
}

/// What follows `port.NAME` in the keys that differ. `None` is for a port that has come or gone.
fn port_keys(ports: Option<(&Port, &Port)>) -> Vec<&'static str> {
    let Some((Port { name: _, device, rx_descriptors, tx_descriptors, link: _ }, new)) = ports
    else {
        return vec![""];
    };
    let keys = [
        (".device", *device != new.device),
        (".rx-descriptors", *rx_descriptors != new.rx_descriptors),
        (".tx-descriptors", *tx_descriptors != new.tx_descriptors),
    ];
    keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
}

fn pair<'a, K: Hash + Eq, Id>(
    own: &'a Config,
    other: &'a Config,
    id: fn(u16) -> Id,
    identities: impl Fn(&'a Config) -> Vec<K>,
) -> Vec<Option<Id>> {
    let positions: HashMap<K, u16> = identities(other).into_iter().zip(0..=u16::MAX).collect();
    identities(own).iter().map(|identity| positions.get(identity).copied().map(id)).collect()
}
