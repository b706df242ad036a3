//! `[bridge.NAME]`.

use std::collections::HashMap;
use std::time::Duration;

use plait_net::{BridgeId, Encapsulation, Rd, RouteTarget, Service, Vid, VlanTags, VrfId};

use super::circuit::Circuits;
use super::link::Links;
use super::rd;
use super::vrf::{self, Vrfs};
use crate::read::{Checked, Claims, Keys, Names, Table, Value, all};
use crate::{Bridge, Router, Vrf};

const KEYS: Keys = &[
    "encapsulation",
    "vni",
    "label",
    "rd",
    "route-targets",
    "import-targets",
    "export-targets",
    "ethernet-tag",
    "ports",
    "vlans",
    "mtu",
    "ageing",
    "mac-limit",
    "suppress-arp-nd",
    "flood-unknown",
];
const VLAN_KEYS: Keys = &["id", "vni", "label", "ethernet-tag", "ports"];
const MAX_BRIDGES: usize = 16_384;
/// The next is that of A-D per ES routes.
const MAX_TAG: u32 = u32::MAX - 1;

/// The broadcast domains. Their IRBs, and their circuits' ids and segments, are filled in later.
pub struct Bridges<'a> {
    /// By [`BridgeId`].
    pub list: Checked<Vec<Bridge>>,
    /// Their circuits.
    pub circuits: Circuits<'a>,
    /// For each table, its domains. Only those of a VLAN-aware bridge have a VLAN.
    domains: Vec<Vec<(Option<Vid>, BridgeId)>>,
    names: Names<'a>,
}

impl Bridges<'_> {
    /// The domain that the `bridge` and `vlan` keys of an IRB name.
    pub fn resolve(&self, name: Value, vlan: Option<Value>) -> Checked<(BridgeId, &Bridge)> {
        let domains = &self.domains[usize::from(self.names.resolve(name)?)];
        let list = self.list.as_ref().map_err(|reported| *reported)?;
        let vid = vlan.map(|value| value.integer(1..=4094)).transpose()?.and_then(Vid::new);
        match (domains.iter().find(|(other, _)| *other == vid), vlan) {
            (Some(&(_, id)), _) => Ok((id, &list[id.index()])),
            (None, None) => {
                Err(name.refuse("is VLAN-aware", "add `vlan` to name one of its VLANs"))
            }
            (None, Some(vlan)) => {
                Err(vlan.refuse("is not in the bridge's `vlans`", "add it there, or remove this"))
            }
        }
    }
}

struct Reader<'a, 'b> {
    router: Checked<&'b Router>,
    links: &'b Links<'a>,
    vrfs: &'b mut Vrfs<'a>,
    circuits: Circuits<'a>,
    list: Vec<Bridge>,
    /// For each table, the service of its first domain, and the RD that it asks for.
    wishes: Vec<(Service, Option<Rd>)>,
    /// The name of a routing table that has each target.
    vrf_targets: HashMap<RouteTarget, String>,
}

/// Reads the tables, and claims their VNIs, labels and RDs.
pub fn read<'a>(
    file: &Table<'a>,
    router: Checked<&Router>,
    links: &Links<'a>,
    vrfs: &mut Vrfs<'a>,
) -> Bridges<'a> {
    let (tables, complete) = file.named("bridge", KEYS, MAX_BRIDGES);
    let vrf_targets = (vrfs.list.iter().flatten().skip(VrfId::UNDERLAY.index() + 1))
        .flat_map(|vrf| targets(vrf).map(|target| (target, vrf.name.clone())))
        .collect();
    let (circuits, list, wishes) = Default::default();
    let mut reader = Reader { router, links, vrfs, circuits, list, wishes, vrf_targets };
    let domains: Vec<_> = tables.iter().map(|table| reader.bridge(table)).collect();
    let list = all(domains.iter().cloned()).and_then(|domains| reader.finish(&domains));
    Bridges {
        list,
        circuits: reader.circuits,
        domains: domains.into_iter().map(Result::unwrap_or_default).collect(),
        names: Names::new("bridges", tables.iter().map(|table| table.name).collect(), complete),
    }
}

fn targets(vrf: &Vrf) -> impl Iterator<Item = RouteTarget> {
    vrf.import_targets.iter().chain(&vrf.export_targets).copied()
}

impl<'a> Reader<'a, '_> {
    fn bridge(&mut self, table: &Table<'a>) -> Checked<Vec<(Option<Vid>, BridgeId)>> {
        let rd = vrf::given_rd(table, self.router, &mut self.vrfs.rds);
        let (common, encapsulation) = (common(table), encapsulation(table));
        let (common, encapsulation, first) = (common?, encapsulation?, self.list.len());
        let domains = match table.optional("vlans", Ok)? {
            Some(vlans) => self.vlan_aware(table, vlans, &common, encapsulation)?,
            None => vec![(None, self.vlan_based(table, common, encapsulation)?)],
        };
        self.check_targets(table, first);
        self.wishes.extend(self.list[first].mac_vrf.service.zip(Some(rd?)));
        Ok(domains)
    }

    fn vlan_based(
        &mut self,
        table: &Table<'a>,
        mut bridge: Bridge,
        encapsulation: Encapsulation,
    ) -> Checked<BridgeId> {
        let service = vrf::service(table, encapsulation, &mut self.vrfs.services);
        let tag = table.or("ethernet-tag", 0, |value| value.integer(0..=MAX_TAG));
        let id = self.next_id(table)?;
        self.circuits.read(table, self.links, id, None)?;
        (bridge.mac_vrf.service, bridge.ethernet_tag) = (Some(service?), tag?);
        self.list.push(bridge);
        Ok(id)
    }

    fn vlan_aware(
        &mut self,
        table: &Table<'a>,
        vlans: Value<'a>,
        common: &Bridge,
        encapsulation: Encapsulation,
    ) -> Checked<Vec<(Option<Vid>, BridgeId)>> {
        for key in ["vni", "label", "ethernet-tag"] {
            table.forbid(key, "does not go with `vlans`", "give each of the VLANs its own");
        }
        let (mut vids, mut tags, mut trunks) = (Claims::default(), Claims::default(), Ok(()));
        let domains = vlans.list(1..=4094, |item| {
            let vlan = item.table(VLAN_KEYS)?;
            let service = vrf::service(&vlan, encapsulation, &mut self.vrfs.services);
            let (vid, written) = vlan.required("id", "10", |value| {
                let vid =
                    Vid::new(value.integer(1..=4094)?).expect("the range is that of the type");
                vids.claim(vid, value, "is listed twice", "list it once").map(|()| (vid, value))
            })?;
            let tag = vlan.or("ethernet-tag", vid.get().into(), |it| it.integer(1..=MAX_TAG))?;
            let problem = format_args!("repeats the Ethernet tag {tag}");
            let place = vlan.get("ethernet-tag").unwrap_or(written);
            tags.claim(tag, place, problem, "give each VLAN its own `ethernet-tag`")?;

            let (id, mut bridge) = (self.next_id(&vlan)?, common.clone());
            // A mistake in the trunks is reported once, not for each VLAN.
            trunks = trunks.and_then(|()| {
                self.circuits.read(table, self.links, id, Some(VlanTags::Single(vid)))
            });
            self.circuits.read(&vlan, self.links, id, None)?;
            bridge.mac_vrf.name = format!("{}.{}", table.name, vid.get());
            (bridge.mac_vrf.service, bridge.ethernet_tag) = (Some(service?), tag);
            self.list.push(bridge);
            Ok((Some(vid), id))
        });
        trunks.and(domains)
    }

    fn next_id(&self, table: &Table) -> Checked<BridgeId> {
        if self.list.len() == MAX_BRIDGES {
            let remedy = format_args!("keep to at most {MAX_BRIDGES} broadcast domains in all");
            return Err(table.refuse("is one too many", remedy));
        }
        Ok(BridgeId(self.list.len() as u16))
    }

    /// Only the targets tell an Ethernet A-D route from an IP A-D route. An SBD has neither.
    fn check_targets(&self, table: &Table, first: usize) {
        let has_ports = self.circuits.list.last().is_some_and(|it| it.bridge.index() >= first);
        let mut shared = targets(&self.list[first].mac_vrf)
            .filter_map(|target| Some((target, self.vrf_targets.get(&target)?)));
        if let Some((target, vrf)) = shared.next().filter(|_| has_ports) {
            table.refuse(
                format_args!("shares the route target {target} with VRF `{vrf}`"),
                "give it its own, or other PEs cannot tell its A-D routes from the VRF's",
            );
        }
    }

    /// Gives each table its RD. The VRFs keep theirs.
    fn finish(&mut self, domains: &[Vec<(Option<Vid>, BridgeId)>]) -> Checked<Vec<Bridge>> {
        let vrfs = self.vrfs.list.as_ref().map_err(|reported| *reported)?;
        let taken = vrfs.iter().filter_map(|vrf| Some((vrf.service?, Some(vrf.rd))));
        let wishes: Vec<_> = self.wishes.iter().copied().chain(taken).collect();
        for (domains, rd) in domains.iter().zip(rd::assign(self.router?.id, &wishes)) {
            domains.iter().for_each(|(_, id)| self.list[id.index()].mac_vrf.rd = rd);
        }
        Ok(std::mem::take(&mut self.list))
    }
}

fn encapsulation(table: &Table) -> Checked<Encapsulation> {
    match (vrf::encapsulation(table)?, table.get("encapsulation")) {
        (Encapsulation::Srv6, Some(value)) => {
            Err(value.refuse("is for VRFs only", "write \"vxlan\", \"geneve\" or \"mpls-udp\""))
        }
        (encapsulation, _) => Ok(encapsulation),
    }
}

/// What all domains of a table have in common.
fn common(table: &Table) -> Checked<Bridge> {
    let second = Duration::from_secs(1);
    let targets = vrf::route_targets(table);
    let mtu = table.or("mtu", 1500, |value| value.integer(576..=9216));
    let ageing = table.or("ageing", 300 * second, |value| value.duration(second));
    let mac_limit = table.or("mac-limit", 65_536, |value| value.integer(1..=4_194_304));
    let suppresses_arp_nd = table.or("suppress-arp-nd", true, Value::boolean);
    let floods_unknown = table.or("flood-unknown", true, Value::boolean);
    let (import_targets, export_targets) = targets?;
    let name = table.name.to_owned();
    Ok(Bridge {
        mac_vrf: Vrf {
            name,
            service: None,
            rd: Rd([0; 8]),
            import_targets,
            export_targets,
            weight: None,
            routing: Default::default(),
        },
        ethernet_tag: 0,
        flood_label: None,
        circuits: 0..0,
        irb: None,
        mtu: mtu?,
        ageing: ageing?,
        mac_limit: mac_limit?,
        suppresses_arp_nd: suppresses_arp_nd?,
        floods_unknown: floods_unknown?,
    })
}
