//! `[segment.NAME]`.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::ops::Range;

use plait_net::{Esi, LinkId, SegmentId, Vid, VrfId};

use super::addresses::Addresses;
use super::anycast::{self, Anycast};
use super::bridge::Bridges;
use super::circuit::Circuits;
use super::election;
use super::esi::{Origin, shared_mac};
use super::interface::Interfaces;
use super::lacp::{self, Owner};
use super::link::Links;
use super::vrf::{Vrfs, weight};
use crate::read::{Checked, Claims, Keys, Table, Value, all};
use crate::{Attachment, Lacp, Mode, RouteSync, Router, Segment, SyncTargets};

const KEYS: Keys = &[
    "port",
    "vlans",
    "ce",
    "esi",
    "lacp",
    "mode",
    "weight",
    "df-election",
    "preference",
    "preempt",
    "df-wait",
    "ac-influenced",
    "sync-targets",
    "anycast-vtep",
    "route-sync",
];
const MODES: &[(&str, Mode)] = &[
    ("all-active", Mode::AllActive),
    ("single-active", Mode::SingleActive),
    ("port-active", Mode::PortActive),
];
const SYNC_TARGETS: &[(&str, SyncTargets)] =
    &[("es-import", SyncTargets::EsImport), ("vrf", SyncTargets::Vrf)];
const ROUTE_SYNCS: &[(&str, RouteSync)] =
    &[("esi", RouteSync::Esi), ("gateway", RouteSync::Gateway)];
const MAX_SEGMENTS: usize = 4096;
const MAX_VID: u16 = 4094;

struct Reader<'a, 'b> {
    router: Checked<&'b Router>,
    links: &'b mut Links<'a>,
    vrfs: &'b Vrfs<'a>,
    addresses: &'b Addresses<'a>,
    anycast: &'b mut Anycast<'a>,
    /// Who has each VLAN of a link, or with `None` all of it.
    owners: BTreeMap<(LinkId, Option<Vid>), (SegmentId, Value<'a>)>,
    ces: Claims<'a, (VrfId, IpAddr)>,
    esis: HashMap<Esi, Range<usize>>,
}

/// Reads the tables, and tells links their LACP, and interfaces and circuits their segment.
pub fn read<'a>(
    file: &Table<'a>,
    router: Checked<&Router>,
    links: &mut Links<'a>,
    vrfs: &Vrfs<'a>,
    (interfaces, bridges): (&mut Interfaces<'a>, &mut Bridges<'a>),
    addresses: &Addresses<'a>,
    anycast: &mut Anycast<'a>,
) -> Checked<Vec<Segment>> {
    let (tables, _) = file.named("segment", KEYS, MAX_SEGMENTS);
    let (owners, ces, esis) = Default::default();
    let mut reader = Reader { router, links, vrfs, addresses, anycast, owners, ces, esis };
    let segments: Vec<_> =
        SegmentId::enumerate(&tables).map(|(id, table)| reader.segment(id, table)).collect();
    let mut in_use = reader.attach(interfaces, &segments);
    reader.attach_circuits(&mut bridges.circuits, &mut in_use);
    for ((segment, table), in_use) in segments.iter().zip(&tables).zip(in_use) {
        let on_link =
            segment.as_ref().is_ok_and(|it| !matches!(it.attachment, Attachment::Ce { .. }));
        if on_link && !in_use && interfaces.sound.is_ok() && bridges.list.is_ok() {
            table.refuse(
                "has no interface",
                "add an [interface.NAME] on its port and VLANs, or put those in a bridge",
            );
        }
    }
    all(segments)
}

impl<'a> Reader<'a, '_> {
    fn segment(&mut self, id: SegmentId, table: &Table<'a>) -> Checked<Segment> {
        let attachment = self.attachment(id, table);
        let attached = attachment.as_ref().map_err(|reported| *reported);
        let lacp = attached.and_then(|attachment| self.lacp(table, attachment));
        let esi = Origin { router: self.router, attachment: attached, lacp }.read(table);
        if let Ok(Some(esi)) = esi {
            self.claim_esi(esi, table);
        }
        let mode =
            table.or("mode", Mode::AllActive, |value| match value.keyword(MODES)? {
                Mode::PortActive if !matches!(attached?, Attachment::Link(_)) => Err(value
                    .refuse("needs a whole link", "use \"single-active\" with `vlans` or `ce`")),
                mode => Ok(mode),
            });
        let weight = table.optional("weight", weight);
        let follows_adjacency =
            matches!((attached, mode), (Ok(Attachment::Ce { .. }), Ok(Mode::SingleActive)));
        let election = election::read(table, follows_adjacency);
        let route_sync = table.or("route-sync", RouteSync::Esi, |value| value.keyword(ROUTE_SYNCS));
        let sync_targets =
            table.or("sync-targets", SyncTargets::EsImport, |value| value.keyword(SYNC_TARGETS));
        let anycast_vtep = self.anycast.read(table, self.router);
        anycast::check_segment(table, mode, election);
        if matches!(mode, Ok(Mode::PortActive)) && election.is_ok_and(|it| it.is_ac_influenced) {
            let problem = "does not go with port-active, where one PE has the whole link";
            table.forbid("ac-influenced", problem, "remove it");
        }
        Ok(Segment {
            name: table.name.to_owned(),
            esi: esi?,
            attachment: attachment?,
            mode: mode?,
            weight: weight?,
            election: election?,
            sync_targets: sync_targets?,
            anycast_vtep: anycast_vtep?,
            esi_label: None,
            number: id.0,
            route_sync: route_sync?,
        })
    }

    fn claim_esi(&mut self, esi: Esi, table: &Table) {
        let place = table.get("esi").map_or(table.span(), Value::span);
        if let Some(other) = self.esis.insert(esi, place) {
            let remedy = "give each segment its own `esi`, or its own `discriminator` in it";
            table.clash(other, format_args!("repeats the ESI {esi}"), remedy);
        }
    }

    fn attachment(&mut self, id: SegmentId, table: &Table<'a>) -> Checked<Attachment> {
        if let (Some(port), Some(ce)) = (table.get("port"), table.get("ce")) {
            return Err(ce.clash(port, "does not go with `port`", "keep one of the two"));
        }
        if let Some(ce) = table.optional("ce", |value| self.ce(value))? {
            for key in ["vlans", "lacp", "sync-targets", "route-sync"] {
                table.forbid(key, "does not go with `ce`", "remove it; it is for a `port`");
            }
            return Ok(ce);
        }
        let port = table.optional("port", |value| Ok((self.links.resolve(value)?, value)))?;
        let (link, port) = port.ok_or_else(|| table.lacks("port", "add either `port` or `ce`"))?;
        match table.optional("vlans", |value| self.vlans(id, link, value))? {
            Some(vlans) => Ok(Attachment::Vlans(link, vlans)),
            None => self.claim(id, link, None, port).map(|()| Attachment::Link(link)),
        }
    }

    fn vlans(&mut self, id: SegmentId, link: LinkId, value: Value<'a>) -> Checked<Vec<Vid>> {
        let mut vlans = Vec::new();
        value.list(1..=MAX_VID.into(), |item| {
            for vid in item.ranges(1..=MAX_VID)?.into_iter().flatten().filter_map(Vid::new) {
                self.claim(id, link, Some(vid), item)?;
                vlans.push(vid);
            }
            Ok(())
        })?;
        vlans.sort_unstable();
        Ok(vlans)
    }

    fn claim(
        &mut self,
        id: SegmentId,
        link: LinkId,
        vid: Option<Vid>,
        value: Value<'a>,
    ) -> Checked<()> {
        let rival = match vid {
            Some(_) => self.owner(link, vid),
            None => self
                .owners
                .range((link, None)..=(link, Vid::new(MAX_VID)))
                .next()
                .map(|(_, it)| *it),
        };
        if let Some((_, other)) = rival {
            let remedy = "put each link, or each of its VLANs, in one segment only";
            return Err(value.clash(other, "overlaps what a segment already has", remedy));
        }
        self.owners.insert((link, vid), (id, value));
        Ok(())
    }

    fn owner(&self, link: LinkId, vid: Option<Vid>) -> Option<(SegmentId, Value<'a>)> {
        self.owners.get(&(link, None)).or_else(|| self.owners.get(&(link, vid))).copied()
    }

    fn ce(&mut self, value: Value<'a>) -> Checked<Attachment> {
        let table = value.table(&["vrf", "address"])?;
        let vrf = table.required("vrf", "\"red\"", |value| match self.vrfs.resolve(value)? {
            VrfId::UNDERLAY => Err(value.refuse("cannot hold a CE", "name a [vrf.NAME]")),
            vrf => Ok(vrf),
        });
        let given = table.required("address", "\"192.0.2.1\"", Value::address_of_each_version);
        let vrf = vrf?;
        let addresses = all(given?.into_iter().map(|(address, item)| {
            self.addresses.check_foreign(vrf, None, address, item)?;
            self.ces.claim(
                (vrf, address),
                item,
                "is in two segments",
                "keep one segment for a CE",
            )?;
            Ok(address)
        }))?;
        Ok(Attachment::Ce { vrf, addresses })
    }

    /// The LACP of the segment's link, which the segment itself may set.
    fn lacp(&mut self, table: &Table<'a>, attachment: &Attachment) -> Checked<Option<Lacp>> {
        let (Attachment::Link(link) | Attachment::Vlans(link, _)) = *attachment else {
            return Ok(None);
        };
        let own = table.optional("lacp", |value| {
            if matches!(attachment, Attachment::Vlans(..)) {
                let remedy = "move it to a [bundle.NAME], which may have a single port";
                return Err(value.refuse("needs the whole link, not `vlans`", remedy));
            }
            if let Some(other) = self.links.bundle_lacp.get(&link) {
                return Err(value.clash(*other, "is set on the bundle too", "keep one of the two"));
            }
            let ports = self.links.get(link)?.ports.len();
            lacp::read(value, Owner::Segment, ports, self.router, &mut self.links.lacp_systems)
        })?;
        let link = self.links.list[link.index()].as_mut().map_err(|reported| *reported)?;
        link.lacp = link.lacp.or(own);
        Ok(link.lacp)
    }

    /// Puts interfaces on their segments, and tells which segments got one.
    fn attach(&self, interfaces: &mut Interfaces, segments: &[Checked<Segment>]) -> Vec<bool> {
        let mut in_use = vec![false; segments.len()];
        for (interface, table) in interfaces.list.iter_mut().zip(&interfaces.tables) {
            let Ok(interface) = interface else { continue };
            let outermost = interface.vlan.ids().next();
            let Some(link) = interface.link else { continue };
            let Some((id, _)) = self.owner(link, outermost) else { continue };
            let Ok(segment) = &segments[id.index()] else { continue };
            in_use[id.index()] = true;
            interface.segment = Some(id);
            let lacp = self.links.get(link).ok().and_then(|link| link.lacp);
            let seed = segment.esi.or(lacp.map(|lacp| Esi::from_lacp(lacp.system_id, lacp.key)));
            interface.mac = interface.mac.or(seed.map(shared_mac));
            let remedy = format!("move it to [segment.{}]", segment.name);
            table.forbid("anycast-vtep", "is on an interface of a segment", &remedy);
            if interface.vrf == VrfId::UNDERLAY && self.vrfs.underlay_lacks_targets {
                table.refuse(
                    format_args!("is in the underlay and on segment `{}`", segment.name),
                    "add [underlay] with `route-targets` to sync ARP and ND, or give it a `vrf`",
                );
            }
        }
        in_use
    }

    /// A peer's route names only the segment, so that must tell the circuit.
    fn attach_circuits(&self, circuits: &mut Circuits<'a>, in_use: &mut [bool]) {
        let mut taken = Claims::default();
        for (circuit, value) in circuits.list.iter_mut().zip(&circuits.values) {
            let Some((id, _)) = self.owner(circuit.link, circuit.vlan.ids().next()) else {
                continue;
            };
            (in_use[id.index()], circuit.segment) = (true, Some(id));
            let problem = "puts one segment into a bridge twice";
            taken.claim((circuit.bridge, id), *value, problem, "keep one of the two").ok();
        }
    }
}
