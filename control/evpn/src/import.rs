//! Reading BGP routes: which VRFs and segments they concern, and what they mean there.

use std::net::IpAddr;
use std::time::Instant;

use foldhash::HashMap;
use plait_bgp::{Attributes, Change, Layer2Attributes, Nlri, Route, TunnelType};
use plait_config::Config;
use plait_net::{Encapsulation, Esi, IpNet, Label, Mac, RouteTarget, Service, VrfId, host_prefix};
use smallvec::SmallVec;

use crate::routing::{
    Access, AutoDiscovery, IpPath, OverlayIndex, PerEs, PerEvi, Role, Unusable, Weight,
};
use crate::segment::Peer;
use crate::sync::{SyncKey, SyncPath};
use crate::{Evpn, srv6};

pub type Vrfs = SmallVec<[VrfId; 4]>;

/// All that tells how an RT-5 is imported: its path, ESI, tag, label and IP version.
#[derive(Clone, Copy, PartialEq)]
struct Likeness(u64, Esi, u32, u32, bool);

impl Likeness {
    fn of(route: &Route<'_>) -> Option<Self> {
        let Nlri::Prefix { esi, tag, prefix, gateway: None, label, .. } = route.nlri else {
            return None;
        };
        Some(Self(route.path.id, esi, tag, label, prefix.addr().is_ipv6()))
    }
}

pub struct Importer {
    by_import_target: HashMap<RouteTarget, Vrfs>,
    /// An EVI-RT is an export target of the same VRF on a peer, which need not import it.
    by_evi_rt: HashMap<RouteTarget, Vrfs>,
    /// The last new RT-5 that was imported, and what it means in each VRF.
    last: (Option<Likeness>, Vec<(VrfId, IpPath)>),
    mass_withdrawals: u64,
    not_imported: u64,
    sync_refused: u64,
}

impl Importer {
    pub fn new(config: &Config) -> Self {
        let [mut by_import_target, mut by_evi_rt]: [HashMap<_, Vrfs>; 2] = Default::default();
        for (id, vrf) in VrfId::enumerate(&config.vrfs) {
            for target in &vrf.import_targets {
                by_import_target.entry(*target).or_default().push(id);
            }
            for target in vrf.import_targets.iter().chain(&vrf.export_targets) {
                by_evi_rt.entry(*target).or_default().push(id);
            }
        }
        Self {
            by_import_target,
            by_evi_rt,
            last: Default::default(),
            mass_withdrawals: 0,
            not_imported: 0,
            sync_refused: 0,
        }
    }

    pub fn counters(&self) -> [(&'static str, u64); 3] {
        [
            ("per-es-withdrawals", self.mass_withdrawals),
            ("not-imported", self.not_imported),
            ("sync-refused", self.sync_refused),
        ]
    }

    /// The routes that were shown again have been counted once already.
    pub fn take_counts(&mut self, old: &Self) {
        (self.mass_withdrawals, self.not_imported, self.sync_refused) =
            (old.mass_withdrawals, old.not_imported, old.sync_refused);
    }

    /// The prefix of a new RT-5 that means just what the last one did.
    pub fn like_the_last(&self, change: &Change<'_>) -> Option<IpNet> {
        let route = change.new.as_ref().filter(|_| change.old.is_none())?;
        let Nlri::Prefix { prefix, .. } = route.nlri else { return None };
        (Likeness::of(route)? == self.last.0?).then_some(prefix)
    }

    /// What the last new RT-5 means in each VRF.
    pub fn last_paths(&self) -> &[(VrfId, IpPath)] {
        &self.last.1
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
    fn sync_route(&self, route: &Route<'_>) -> Option<(SyncKey, SyncPath)> {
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
        self.importer.not_imported +=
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
        self.importer.last.1.clear();
        self.in_each_vrf((old, new), ip_path, |evpn, vrf, old, new| {
            let takes_vpn = evpn.config.vrfs[vrf.index()].routing.ip_vpn;
            let is_taken = |path: &&IpPath| takes_vpn || !path.is_vpn;
            let (old, new) = (old.as_ref().filter(is_taken), new.as_ref().filter(is_taken));
            evpn.routing.change_path(now, vrf, prefix, old, new);
            evpn.importer.last.1.extend(new.map(|new| (vrf, new.clone())));
        });
        self.importer.last.0 = likeness.filter(|_| !self.importer.last.1.is_empty());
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
            self.importer.mass_withdrawals += u64::from(new.is_none());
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
        self.importer.sync_refused +=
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

/// Whether an RT-2 only shares an ARP or ND entry, whoever it is for. With a VRF's targets alone,
/// that shows in its offering no tunnel (L3 multihoming 3.6.1).
pub fn is_sync_route(route: &Route<'_>) -> bool {
    let attributes = &route.path.attributes;
    let is_bare = matches!(route.nlri, Nlri::MacIp { ip: Some(_), label1: 0, label2: None, .. })
        && !route.nlri.esi().is_reserved()
        && attributes.encapsulations().next().is_none()
        && attributes.tunnels.is_empty();
    is_bare || attributes.es_import().is_some() || attributes.evi_rts().next().is_some()
}

/// An RT-5 (RFC 9136 3.2), an RT-2 with a label for the IP-VRF (RFC 9135 5.1), or an IP-VPN route.
fn ip_path(route: &Route<'_>, default: Encapsulation) -> Option<IpPath> {
    let attributes = &route.path.attributes;
    let (access, sequence) = match route.nlri {
        Nlri::Prefix { label, .. } => (access(attributes, label, default), None),
        Nlri::Vpn { label, .. } => (vpn_access(attributes, label), None),
        Nlri::MacIp { label2: Some(label), .. } if !is_sync_route(route) => (
            access(attributes, label, default),
            Some(attributes.mac_mobility().map_or(0, |mobility| mobility.sequence)),
        ),
        _ => return None,
    };
    let is_ipv6 = match route.nlri {
        Nlri::Prefix { prefix, .. } | Nlri::Vpn { prefix, .. } => prefix.addr().is_ipv6(),
        other => matches!(other, Nlri::MacIp { ip: Some(IpAddr::V6(_)), .. }),
    };
    let access =
        access.and_then(|it| it.service.takes(is_ipv6).then_some(it).ok_or(Unusable::SidVersion));
    let esi = Some(route.nlri.esi()).filter(|esi| !esi.is_reserved());
    let service = match (access, route.nlri) {
        (
            Err(Unusable::NoRoutersMac),
            Nlri::Prefix { label, .. } | Nlri::MacIp { label2: Some(label), .. },
        ) => service(attributes, label, default).ok(),
        _ => access.ok().map(|access| access.service),
    };
    let tag = match route.nlri {
        Nlri::Prefix { tag, .. } if esi.is_some() => tag,
        _ => 0,
    };
    let index = match route.nlri {
        Nlri::Prefix { gateway: Some(address), .. } => Some(OverlayIndex::Gateway(address)),
        Nlri::Prefix { label: 0, .. } if esi.is_none() && access.is_err() => {
            attributes.routers_mac().map(OverlayIndex::Mac)
        }
        _ => None,
    };
    Some(IpPath {
        pe: attributes.next_hop,
        esi,
        tag,
        access,
        service,
        weight: weight(attributes),
        preference: route.path.preference,
        sequence,
        index,
        anycast: anycast_vtep(attributes).filter(|_| esi.is_none() && sequence.is_none()),
        is_vpn: matches!(route.nlri, Nlri::Vpn { .. }),
        heritage: attributes.heritage(),
        is_copy: index.is_some() && attributes.is_copy(),
    })
}

pub fn auto_discovery(route: &Route<'_>, default: Encapsulation) -> Option<AutoDiscovery> {
    let Nlri::AutoDiscovery { rd, label, .. } = route.nlri else { return None };
    let attributes = &route.path.attributes;
    let (pe, role) = (attributes.next_hop, attributes.layer2_attributes().map(role));
    Some(if route.nlri.is_per_es() {
        let esi_label = attributes.esi_label().unwrap_or_default();
        let is_mpls = encapsulation(attributes, default) == Ok(Encapsulation::MplsUdp);
        AutoDiscovery::PerEs(PerEs {
            pe,
            is_single_active: esi_label.is_single_active(),
            role,
            weight: weight(attributes),
            anycast: anycast_vtep(attributes).filter(|_| esi_label.is_anycast()),
            routers_mac: attributes.routers_mac().filter(|mac| mac.is_unicast()),
            esi_label: Label::new(esi_label.label >> 4).filter(|_| is_mpls),
        })
    } else {
        AutoDiscovery::PerEvi(PerEvi { pe, access: access(attributes, label, default), role, rd })
    })
}

/// The end of a tunnel that is not the route's next hop (anycast multihoming 2).
pub fn anycast_vtep(attributes: &Attributes) -> Option<IpAddr> {
    let known = attributes.tunnels.iter().filter(|tunnel| tunnel.kind.encapsulation().is_some());
    known.filter_map(|tunnel| tunnel.endpoint()).find(|end| *end != attributes.next_hop)
}

/// A route that names no encapsulation gets the VRF's own (RFC 8365 5.1.3).
pub fn encapsulation(
    attributes: &Attributes,
    default: Encapsulation,
) -> Result<Encapsulation, Unusable> {
    let mut offered = attributes
        .encapsulations()
        .chain(attributes.tunnels.iter().map(|tunnel| tunnel.kind))
        .peekable();
    match offered.peek() {
        _ if srv6::is_offered(attributes) => Ok(Encapsulation::Srv6),
        None => Ok(default),
        Some(_) => offered.find_map(|kind| kind.encapsulation()).ok_or(Unusable::Encapsulation),
    }
}

fn service(
    attributes: &Attributes,
    label: u32,
    default: Encapsulation,
) -> Result<Service, Unusable> {
    match encapsulation(attributes, default)? {
        Encapsulation::Srv6 => srv6::sid(attributes, label).map(Service::Srv6),
        other => {
            Service::from_label_field(other, label).filter(|_| label != 0).ok_or(Unusable::Label)
        }
    }
}

pub fn access(
    attributes: &Attributes,
    label: u32,
    default: Encapsulation,
) -> Result<Access, Unusable> {
    let service = service(attributes, label, default)?;
    let mac = match service.encapsulation().has_vni() {
        true => {
            attributes.routers_mac().filter(|mac| mac.is_unicast()).ok_or(Unusable::NoRoutersMac)?
        }
        false => Mac::default(),
    };
    Ok(Access { service, mac })
}

/// Without a SID its label is an MPLS one. We have no LSPs, so plain MPLS is sent in UDP too.
fn vpn_access(attributes: &Attributes, label: u32) -> Result<Access, Unusable> {
    if srv6::is_offered(attributes) {
        return access(attributes, label, Encapsulation::Srv6);
    }
    let tunnels = attributes.tunnels.iter().map(|tunnel| tunnel.kind);
    let mut offered = attributes.encapsulations().chain(tunnels).peekable();
    if offered.peek().is_some()
        && !offered.any(|kind| matches!(kind, TunnelType::MPLS_UDP | TunnelType::MPLS))
    {
        return Err(Unusable::Encapsulation);
    }
    let service =
        Service::from_label_field(Encapsulation::MplsUdp, label).ok_or(Unusable::Label)?;
    Ok(Access { service, mac: Mac::default() })
}

fn weight(attributes: &Attributes) -> Option<Weight> {
    attributes
        .link_bandwidth()
        .filter(|bandwidth| bandwidth.weight > 0)
        .map(|it| Weight { units: it.units, value: it.weight })
}

/// Both bits at once are invalid, and count as neither (RFC 8214 3.1).
fn role(attributes: Layer2Attributes) -> Role {
    match (attributes.is_primary(), attributes.is_backup()) {
        (true, false) => Role::Primary,
        (false, true) => Role::Backup,
        _ => Role::Neither,
    }
}
