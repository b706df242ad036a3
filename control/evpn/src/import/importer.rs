//! Which VRFs a route is for.

use foldhash::HashMap;
use plait_bgp::{Change, Nlri, Route};
use plait_config::Config;
use plait_net::{Esi, IpNet, RouteTarget, VrfId};
use smallvec::SmallVec;

use crate::routing::IpPath;
use crate::sync::{SyncKey, SyncPath};

pub type Vrfs = SmallVec<[VrfId; 4]>;

/// All that tells how an RT-5 is imported: its path, ESI, tag, label and IP version.
#[derive(Clone, Copy, PartialEq)]
pub struct Likeness(u64, Esi, u32, u32, bool);

impl Likeness {
    pub fn of(route: &Route<'_>) -> Option<Self> {
        let Nlri::Prefix { esi, tag, prefix, gateway: None, label, .. } = route.nlri else {
            return None;
        };
        Some(Self(route.path.id, esi, tag, label, prefix.addr().is_ipv6()))
    }
}

#[derive(Default)]
pub struct Importer {
    by_import_target: HashMap<RouteTarget, Vrfs>,
    /// An EVI-RT is an export target of the same VRF on a peer, which need not import it.
    by_evi_rt: HashMap<RouteTarget, Vrfs>,
    /// The last new RT-5 that was imported, and what it means in each VRF.
    pub(super) last_route: Option<Likeness>,
    pub last_paths: Vec<(VrfId, IpPath)>,
    pub counts: Counts,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub mass_withdrawals: u64,
    pub not_imported: u64,
    pub sync_refused: u64,
}

impl Importer {
    pub fn new(config: &Config) -> Self {
        let mut importer = Self::default();
        for (id, vrf) in VrfId::enumerate(&config.vrfs) {
            for target in &vrf.import_targets {
                importer.by_import_target.entry(*target).or_default().push(id);
            }
            for target in vrf.import_targets.iter().chain(&vrf.export_targets) {
                importer.by_evi_rt.entry(*target).or_default().push(id);
            }
        }
        importer
    }

    /// The prefix of a new RT-5 that means just what the last one did.
    pub fn like_the_last(&self, change: &Change<'_>) -> Option<IpNet> {
        let route = change.new.as_ref().filter(|_| change.old.is_none())?;
        let Nlri::Prefix { prefix, .. } = route.nlri else { return None };
        (Likeness::of(route)? == self.last_route?).then_some(prefix)
    }

    pub fn vrfs_of(&self, route: Option<&Route<'_>>) -> Vrfs {
        let of = |route: &Route<'_>| {
            matching(&self.by_import_target, route.path.attributes.route_targets())
        };
        route.map(of).unwrap_or_default()
    }

    /// The VRFs that a route between a segment's PEs is for (L3 multihoming 3.6.2 and 3.7.2).
    pub fn sync_vrfs(&self, route: &Route<'_>) -> Option<Vrfs> {
        let attributes = &route.path.attributes;
        let by_evi_rt = matching(&self.by_evi_rt, attributes.evi_rts());
        match (attributes.es_import(), attributes.evi_rts().next()) {
            (Some(es_import), _) if es_import != route.nlri.esi().es_import() => None,
            (Some(_), Some(_)) => Some(by_evi_rt),
            (None, Some(_)) if by_evi_rt.is_empty() => None,
            _ => Some(self.vrfs_of(Some(route))),
        }
    }

    /// An RT-2 as an ARP or ND entry (L3 multihoming 3.6.2). `None` is to treat it as withdrawn.
    pub fn sync_route(&self, route: &Route<'_>) -> Option<(SyncKey, SyncPath)> {
        let Nlri::MacIp { esi, tag, mac, ip: Some(address), .. } = route.nlri else { return None };
        let attributes = &route.path.attributes;
        let vrfs = self.sync_vrfs(route)?;
        let sequence = attributes.mac_mobility().map_or(0, |mobility| mobility.sequence);
        (!vrfs.is_empty()).then_some((
            SyncKey { esi, tag, address },
            SyncPath { sequence, pe: attributes.next_hop, mac, vrfs },
        ))
    }
}

/// The VRFs that have any of these targets, sorted.
fn matching(
    index: &HashMap<RouteTarget, Vrfs>,
    targets: impl Iterator<Item = RouteTarget>,
) -> Vrfs {
    let mut vrfs = Vrfs::new();
    for vrf in targets.filter_map(|target| index.get(&target)).flatten() {
        vrfs.push(*vrf);
    }
    vrfs.sort_unstable();
    vrfs.dedup();
    vrfs
}
