//! Reading the routes of bridges: RT-2, RT-3 and Ethernet A-D.

use std::time::Instant;

use foldhash::HashMap;
use plait_bgp::{Attributes, Layer2Attributes, Nlri, Route};
use plait_config::{Config, IrbMode};
use plait_net::{BridgeId, Encapsulation, Esi, RouteTarget, Service, VrfId, is_unicast};
use smallvec::SmallVec;

use super::binding::BindingPath;
use super::flooding::Replica;
use super::mobility::Rank;
use super::station::MacPath;
use super::{Bridging, Owner, gateway_macs};
use crate::Evpn;
use crate::import::{anycast_vtep, auto_discovery, encapsulation, is_sync_route};
use crate::multicast::flags::OISM_SBD;
use crate::routing::{Access, AutoDiscovery, Unusable};

type Change<'a, 'r> = (Option<&'a Route<'r>>, Option<&'a Route<'r>>);

/// The bridges that import each target with each Ethernet tag.
pub fn index(config: &Config) -> HashMap<(RouteTarget, u32), Vec<BridgeId>> {
    let mut index = HashMap::<_, Vec<_>>::default();
    for (id, bridge) in BridgeId::enumerate(&config.bridges) {
        for &target in &bridge.mac_vrf.import_targets {
            for tag in [bridge.ethernet_tag, Nlri::MAX_ET] {
                index.entry((target, tag)).or_default().push(id);
            }
        }
    }
    index
}

impl Bridging {
    /// The bridges that import a route, sorted.
    pub fn importers_of(&self, route: Option<&Route<'_>>) -> SmallVec<[BridgeId; 4]> {
        let mut bridges = SmallVec::new();
        let Some(route) = route.filter(|_| !self.importers.is_empty()) else { return bridges };
        let tag = match route.nlri {
            Nlri::AutoDiscovery { tag, .. } => tag,
            Nlri::MacIp { tag, .. } | Nlri::InclusiveMulticast { tag, .. }
                if tag != Nlri::MAX_ET =>
            {
                tag
            }
            _ => return bridges,
        };
        let targets = route.path.attributes.route_targets();
        bridges.extend(
            targets.filter_map(|target| self.importers.get(&(target, tag))).flatten().copied(),
        );
        bridges.sort_unstable();
        bridges.dedup();
        bridges
    }
}

impl Evpn {
    /// Calls `change` for each bridge in which the old route and the new differ.
    fn in_each_bridge<T: PartialEq>(
        &mut self,
        (old, new): Change<'_, '_>,
        read: impl Fn(&Self, BridgeId, &Route<'_>) -> Option<T>,
        mut change: impl FnMut(&mut Self, BridgeId, Option<T>, Option<T>),
    ) {
        let (before, after) = (self.bridging.importers_of(old), self.bridging.importers_of(new));
        let gone = before.iter().filter(|bridge| after.binary_search(bridge).is_err());
        for &bridge in after.iter().chain(gone) {
            let [old, new] = [(old, &before), (new, &after)].map(|(route, bridges)| {
                read(self, bridge, route.filter(|_| bridges.binary_search(&bridge).is_ok())?)
            });
            if old != new {
                change(self, bridge, old, new);
            }
        }
    }

    pub(crate) fn import_mac(&mut self, now: Instant, change: Change<'_, '_>) {
        let Some(&Nlri::MacIp { mac, ip, .. }) = change.1.or(change.0).map(|it| &it.nlri) else {
            return;
        };
        self.in_each_bridge(change, Self::mac_path, |evpn, bridge, old, new| {
            evpn.change_mac_path(now, (bridge, mac), old, new);
            let Some(vrf) = evpn.vrf_of_sbd(bridge) else { return };
            for (path, is_added) in [(new, true), (old, false)] {
                if let Some(path) = path.filter(|path| path.service.is_ok()) {
                    let pe = (path.rank.pe, path.anycast.is_some());
                    evpn.routing.count_sbd_mac(vrf, mac, pe, is_added);
                }
            }
        });
        if let Some(address) = ip.filter(|address| is_unicast(*address)) {
            self.in_each_bridge(change, Self::binding_path, |evpn, bridge, old, new| {
                evpn.change_binding_path((bridge, address), old, new)
            });
        }
    }

    pub(crate) fn import_replica(&mut self, change: Change<'_, '_>) {
        self.in_each_bridge(change, Self::replica, Self::change_replica);
    }

    pub(crate) fn import_ethernet_auto_discovery(
        &mut self,
        now: Instant,
        esi: Esi,
        change: Change<'_, '_>,
    ) {
        let read = |evpn: &Self, bridge, route: &Route<'_>| {
            if evpn.vrf_of_sbd(bridge).is_some() {
                return None;
            }
            let mut read = auto_discovery(route, evpn.own_service(bridge)?.encapsulation())?;
            if let (AutoDiscovery::PerEvi(per_evi), Nlri::AutoDiscovery { label, .. }) =
                (&mut read, route.nlri)
            {
                per_evi.access =
                    evpn.service(bridge, &route.path.attributes, label).map(Access::to_bridge);
            }
            Some(read)
        };
        self.in_each_bridge(change, read, |evpn, bridge, old, new| {
            evpn.routing.change_auto_discovery(now, evpn.config.mac_vrf(bridge), esi, old, new);
            let is_ours = evpn.circuit_on(bridge, Some(esi)).is_some();
            evpn.bridging.stale_floods.extend(is_ours.then_some(bridge));
        });
    }

    /// An SBD has no segments and no hosts, but may share the targets of their routes.
    fn vrf_of_sbd(&self, bridge: BridgeId) -> Option<VrfId> {
        let (_, interface, _) = self.config.irb_of(bridge)?;
        interface.is_on_sbd().then_some(interface.vrf)
    }

    fn own_service(&self, bridge: BridgeId) -> Option<Service> {
        self.config.bridges[bridge.index()].mac_vrf.service
    }

    /// Some PEs leave the VNI out where it is the same everywhere.
    fn service(
        &self,
        bridge: BridgeId,
        attributes: &Attributes,
        label: u32,
    ) -> Result<Service, Unusable> {
        let own = self.own_service(bridge).ok_or(Unusable::Label)?;
        match (encapsulation(attributes, own.encapsulation())?, label) {
            (Encapsulation::Srv6, _) => Err(Unusable::Encapsulation),
            (kind, 0) if kind.has_vni() && kind == own.encapsulation() => Ok(own),
            (_, 0) => Err(Unusable::Label),
            (encapsulation, _) => {
                Service::from_label_field(encapsulation, label).ok_or(Unusable::Label)
            }
        }
    }

    /// Why a bridge passes over an RT-2 that has its route target and its Ethernet tag.
    pub(crate) fn bar_to_mac(&self, bridge: BridgeId, route: &Route<'_>) -> Option<&'static str> {
        let Nlri::MacIp { mac, esi, label2, .. } = route.nlri else { return None };
        let attributes = &route.path.attributes;
        Some(if self.vrf_of_sbd(bridge).is_some() && (label2.is_some() || !esi.is_reserved()) {
            "it is a host's route, and an SBD has no hosts"
        } else if !mac.is_unicast() {
            "its MAC is not a station's"
        } else if gateway_macs(&self.config, bridge).any(|own| own == mac) {
            "its MAC is that of our own IRB"
        } else if label2.is_some() && attributes.route_targets().count() < 2 {
            // RFC 9135 9.1.1.
            "it has two labels, but only one route target"
        } else {
            is_sync_route(route).then_some("it is for the PEs of its segment alone")?
        })
    }

    fn mac_path(&self, bridge: BridgeId, route: &Route<'_>) -> Option<MacPath> {
        let Nlri::MacIp { esi, label1, .. } = route.nlri else { return None };
        if self.bar_to_mac(bridge, route).is_some() {
            return None;
        }
        let attributes = &route.path.attributes;
        let (mobility, is_gateway) =
            (attributes.mac_mobility().unwrap_or_default(), attributes.is_default_gateway());
        let esi = Some(esi).filter(|esi| !esi.is_reserved());
        let service = match route.path.preference.is_eligible() {
            true => self.service(bridge, attributes, label1),
            false => Err(Unusable::Ineligible),
        };
        let is_fixed = mobility.sticky || is_gateway;
        let rank = Rank { is_fixed, sequence: mobility.sequence, pe: attributes.next_hop };
        let anycast = anycast_vtep(attributes).filter(|_| esi.is_none());
        Some(MacPath { rank, esi, service, is_gateway, anycast })
    }

    fn binding_path(&self, bridge: BridgeId, route: &Route<'_>) -> Option<BindingPath> {
        let Nlri::MacIp { mac, ip, label2, .. } = route.nlri else { return None };
        let path = self.mac_path(bridge, route).filter(|path| path.service.is_ok())?;
        let flags = route.path.attributes.arp_nd();
        let is_symmetric = label2.is_some()
            && self.config.irb_of(bridge).is_some_and(|(_, interface, irb)| {
                irb.mode == IrbMode::Symmetric
                    && self.importer.vrfs_of(Some(route)).contains(&interface.vrf)
            });
        // RFC 9161 3.2.1 has the default.
        let owner =
            Owner { mac, is_router: ip?.is_ipv6() && flags.is_none_or(|flags| flags.router) };
        let is_fixed = path.is_gateway || flags.is_some_and(|flags| flags.immutable);
        Some(BindingPath {
            owner,
            rank: Rank { is_fixed, ..path.rank },
            esi: path.esi,
            is_symmetric,
        })
    }

    fn replica(&self, bridge: BridgeId, route: &Route<'_>) -> Option<Replica> {
        const EXTRA_WORDS: u16 = Layer2Attributes::CONTROL_WORD | Layer2Attributes::FLOW_LABEL;
        let attributes = &route.path.attributes;
        // An SBD may share its targets with a VRF, whose RT-3 is for multicast alone.
        if attributes.multicast_flags().is_some_and(|flags| flags & OISM_SBD != 0) {
            return None;
        }
        let Some((pmsi, vtep)) = attributes.pmsi.as_ref().and_then(|it| Some((it, it.endpoint()?)))
        else {
            return Some((attributes.next_hop, Err(Unusable::NoReplication)));
        };
        let service = match attributes.layer2_attributes() {
            _ if !self.config.router.vteps().any(|own| own.is_ipv6() == vtep.is_ipv6()) => {
                Err(Unusable::NoVtep)
            }
            Some(wishes) if wishes.flags & EXTRA_WORDS != 0 => Err(Unusable::ControlWord),
            _ => self.service(bridge, attributes, pmsi.label),
        };
        Some((vtep, service))
    }
}
