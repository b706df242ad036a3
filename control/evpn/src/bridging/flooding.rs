//! Where each bridge floods to.

use std::collections::BTreeMap;
use std::net::IpAddr;

use plait_dataplane::FloodCircuit;
use plait_net::{BridgeId, Encapsulation, InterfaceId, SegmentId, Service};

use crate::Evpn;
use crate::counted::count;
use crate::routing::{Access, Unusable};

/// An RT-3: a VTEP, and how it wants its copies.
pub type Replica = (IpAddr, Result<Service, Unusable>);

#[derive(Default)]
pub struct FloodList {
    /// Each with the number of its routes.
    pub replicas: BTreeMap<Replica, u32>,
    /// The tunnels in the data plane: one for each VTEP, however many routes name it.
    pub tunnels: Vec<(IpAddr, Service)>,
}

impl Evpn {
    pub(super) fn change_replica(
        &mut self,
        bridge: BridgeId,
        old: Option<Replica>,
        new: Option<Replica>,
    ) {
        for (replica, is_added) in [(new, true), (old, false)] {
            let replicas = &mut self.bridging.domains[bridge.index()].flood.replicas;
            if let Some((vtep, _)) = replica.filter(|replica| count(replicas, *replica, is_added)) {
                self.routing.track_vteps([vtep].into_iter(), is_added);
                self.bridging.stale_floods.insert(bridge);
            }
        }
    }

    /// Notes that a segment may have other DFs.
    pub(crate) fn touch_floods(&mut self, segment: SegmentId) {
        let circuits = self.routing.circuits_of(segment).iter();
        self.bridging
            .stale_floods
            .extend(circuits.filter_map(|(_, vrf)| self.config.bridge_of(*vrf)));
    }

    /// Brings the data plane up to date.
    pub(crate) fn write_floods(&mut self) {
        while let Some(bridge) = self.bridging.stale_floods.pop_first() {
            let circuits: Vec<_> = (self.config.bridges[bridge.index()].circuits())
                .map(|circuit| self.flood_circuit(bridge, circuit))
                .collect();
            let list = &mut self.bridging.domains[bridge.index()].flood;
            let mut tunnels: Vec<_> = list
                .replicas
                .keys()
                .filter_map(|(vtep, service)| Some((*vtep, service.ok()?)))
                .collect();
            tunnels.dedup_by_key(|(vtep, _)| *vtep);
            let mut hops = Vec::new();
            tunnels.retain(|&(vtep, service)| {
                self.routing
                    .hold_tunnel(vtep, Access::to_bridge(service))
                    .map(|hop| hops.push(hop))
                    .is_some()
            });
            self.routing.writer().set_flooding(bridge, &circuits, &hops);
            for (vtep, service) in std::mem::replace(&mut list.tunnels, tunnels) {
                self.routing.release_tunnel(vtep, Access::to_bridge(service));
            }
        }
    }

    pub(super) fn flood_circuit(&self, bridge: BridgeId, interface: InterfaceId) -> FloodCircuit {
        let (config, vrf) = (&self.config, self.config.mac_vrf(bridge));
        let id = config.circuit(interface).and_then(|circuit| circuit.segment);
        let segment = id.map(|id| self.segments.get(id));
        let encapsulation = config.vrf(vrf).service.map(Service::encapsulation);
        // A PE that lacks this VLAN on the segment has not delivered its own frames there.
        let by_circuit = id.is_some_and(|id| config.segments[id.index()].election.is_ac_influenced);
        let peers = segment.and_then(|segment| segment.esi()).map(|esi| {
            let mut peers = self.routing.peers(vrf, esi);
            peers.retain(|(pe, _)| !by_circuit || self.routing.is_attached(vrf, esi, *pe));
            peers
        });
        FloodCircuit {
            interface,
            is_df: segment.is_none_or(|segment| segment.acts_as_df(vrf)),
            has_local_bias: encapsulation.is_some_and(Encapsulation::has_vni)
                && segment.is_some_and(|segment| segment.is_shared()),
            esi_label: id.and_then(|id| config.segments[id.index()].esi_label),
            peers: peers.unwrap_or_default(),
        }
    }
}
