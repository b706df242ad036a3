//! Handing each BGP route to the VRFs, bridges and segments that it concerns.

mod importer;
mod meaning;

use std::net::IpAddr;
use std::time::Instant;

use plait_bgp::{Nlri, Route};
use plait_net::{Encapsulation, Esi, IpNet, VrfId, host_prefix};

use self::importer::Likeness;
pub use self::importer::{Importer, Vrfs};
use self::meaning::ip_path;
pub use self::meaning::{access, anycast_vtep, auto_discovery, encapsulation, is_sync_route};
use crate::Evpn;
use crate::routing::IpPath;
use crate::segment::Peer;

impl Evpn {
    pub(crate) fn import_change(
        &mut self,
        now: Instant,
        old: Option<&Route<'_>>,
        new: Option<&Route<'_>>,
    ) {
        if let Some(Nlri::Unicast { prefix }) = new.or(old).map(|route| route.nlri) {
            return self.routing.change_unicast(prefix, old, new);
        }
        // Our own routes may come back over eBGP, or from a reflector that does not mark them.
        let is_foreign = |route: &&Route<'_>| {
            !self.config.router.vteps().any(|vtep| vtep == route.path.attributes.next_hop)
        };
        let (old, new) = (old.filter(is_foreign), new.filter(is_foreign));
        match new.or(old).map(|route| &route.nlri) {
            Some(&(Nlri::Prefix { prefix, .. } | Nlri::Vpn { prefix, .. })) => {
                self.import_ip_route(now, prefix, old, new)
            }
            Some(&Nlri::MacIp { ip: Some(address), .. }) => {
                self.import_ip_route(now, host_prefix(address), old, new);
                self.import_sync(old, new);
                self.import_mac(now, (old, new));
            }
            Some(Nlri::MacIp { .. }) => {
                self.count_not_imported(new);
                self.import_mac(now, (old, new));
            }
            Some(Nlri::InclusiveMulticast { .. }) => {
                self.count_not_imported(new.filter(|_| self.importer.vrfs_of(new).is_empty()));
                self.import_replica((old, new));
                self.import_multicast(old, new);
            }
            Some(
                Nlri::SelectiveMulticast { .. } | Nlri::JoinSync { .. } | Nlri::LeaveSync { .. },
            ) => self.import_multicast(old, new),
            Some(&Nlri::AutoDiscovery { esi, .. }) if !esi.is_reserved() => {
                self.import_auto_discovery(now, esi, old, new)
            }
            Some(&Nlri::Segment { esi, originator, .. }) => {
                self.import_segment(esi, originator, old, new)
            }
            _ => {}
        }
    }

    /// Takes a route that no VRF imports.
    fn count_not_imported(&mut self, route: Option<&Route<'_>>) {
        let is_for_segment = route.is_none_or(|route| route.path.attributes.es_import().is_some());
        self.importer.counts.not_imported +=
            u64::from(!is_for_segment && self.bridging.importers_of(route).is_empty());
    }

    /// Calls `change` for each VRF that imports the old route or the new, with what each means there.
    fn in_each_vrf<T>(
        &mut self,
        (old, new): (Option<&Route<'_>>, Option<&Route<'_>>),
        read: fn(&Route<'_>, Encapsulation) -> Option<T>,
        mut change: impl FnMut(&mut Self, VrfId, Option<T>, Option<T>),
    ) {
        let (before, after) = (self.importer.vrfs_of(old), self.importer.vrfs_of(new));
        self.count_not_imported(new.filter(|_| after.is_empty()));
        let gone = before.iter().filter(|vrf| after.binary_search(vrf).is_err());
        for &vrf in after.iter().chain(gone) {
            // The underlay imports nothing but ARP and ND entries.
            let Some(service) = self.config.vrfs[vrf.index()].service else { continue };
            let read = |route: Option<&Route<'_>>, vrfs: &Vrfs| {
                read(route.filter(|_| vrfs.binary_search(&vrf).is_ok())?, service.encapsulation())
            };
            change(self, vrf, read(old, &before), read(new, &after));
        }
    }

    fn import_ip_route(
        &mut self,
        now: Instant,
        prefix: IpNet,
        old: Option<&Route<'_>>,
        new: Option<&Route<'_>>,
    ) {
        let likeness = new.filter(|_| old.is_none()).and_then(Likeness::of);
        self.importer.last_paths.clear();
        self.in_each_vrf((old, new), ip_path, |evpn, vrf, old, new| {
            let takes_vpn = evpn.config.vrfs[vrf.index()].routing.ip_vpn;
            let is_taken = |path: &&IpPath| takes_vpn || !path.is_vpn;
            let (old, new) = (old.as_ref().filter(is_taken), new.as_ref().filter(is_taken));
            evpn.routing.change_path(now, vrf, prefix, old, new);
            evpn.importer.last_paths.extend(new.map(|new| (vrf, new.clone())));
        });
        self.importer.last_route = likeness.filter(|_| !self.importer.last_paths.is_empty());
    }

    fn import_auto_discovery(
        &mut self,
        now: Instant,
        esi: Esi,
        old: Option<&Route<'_>>,
        new: Option<&Route<'_>>,
    ) {
        self.in_each_vrf((old, new), auto_discovery, |evpn, vrf, old, new| {
            evpn.routing.change_auto_discovery(now, vrf, esi, old, new)
        });
        self.import_ethernet_auto_discovery(now, esi, (old, new));
        self.segments.note_auto_discovery(esi);
        let per_es = |route: Option<&Route<'_>>| {
            route.filter(|route| route.nlri.is_per_es()).map(|route| route.path.attributes.next_hop)
        };
        if let Some(pe) = per_es(new) {
            self.routing.count_per_es(esi, pe, true);
        }
        if let Some(pe) = per_es(old) {
            self.importer.counts.mass_withdrawals += u64::from(new.is_none());
            if !self.routing.count_per_es(esi, pe, false) {
                self.probe_hosts_of(esi, pe);
            }
        }
    }

    fn import_segment(
        &mut self,
        esi: Esi,
        originator: IpAddr,
        old: Option<&Route<'_>>,
        new: Option<&Route<'_>>,
    ) {
        let peer = |route: Option<&Route<'_>>| {
            let attributes = &route?.path.attributes;
            let is_imported = attributes.es_import() == Some(esi.es_import())
                && originator != self.config.router.vtep;
            is_imported.then(|| Peer {
                address: originator,
                election: attributes.df_election(),
                is_draining: attributes.is_shutting_down(),
            })
        };
        if self.segments.change_peer(esi, peer(old), peer(new))
            && let Some(old) = old
        {
            self.probe_hosts_of(esi, old.path.attributes.next_hop);
        }
    }

    fn import_sync(&mut self, old: Option<&Route<'_>>, new: Option<&Route<'_>>) {
        let read = |route: Option<&Route<'_>>| {
            self.importer.sync_route(route?).filter(|(key, _)| self.segments.may_be_ours(key.esi))
        };
        let (before, after) = (read(old), read(new));
        let is_meant_as_sync = |route: &Route<'_>| {
            matches!(route.nlri, Nlri::MacIp { label2: None, .. })
                && route.path.attributes.evi_rts().next().is_some()
        };
        self.importer.counts.sync_refused +=
            u64::from(after.is_none() && new.is_some_and(is_meant_as_sync));
        if before != after {
            self.events.extend(self.sync.change(&self.segments, before, after));
        }
    }

    /// Keeps a PE's silent hosts alive after it has left a segment (IP aliasing 4.3).
    pub(crate) fn probe_hosts_of(&mut self, esi: Esi, pe: IpAddr) {
        if let Some(segment) = self.segments.find(esi) {
            self.events.extend(self.sync.probes(segment, esi, pe));
            self.probe_bridged_hosts(segment, pe);
        }
    }
}
