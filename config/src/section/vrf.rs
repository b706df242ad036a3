//! `[vrf.NAME]` and `[underlay]`.

use plait_net::{Encapsulation, Label, Rd, RouteTarget, Service, Vni, VrfId};

use super::addresses::Addresses;
use super::{rd, srv6, vrf_routing};
use crate::read::{Checked, Claims, Keys, Names, Table, Value, all};
use crate::{Router, Vrf, VrfRouting};

const KEYS: Keys = &[
    "encapsulation",
    "vni",
    "label",
    "function",
    "behavior",
    "rd",
    "route-targets",
    "import-targets",
    "export-targets",
    "weight",
    "loopback",
    "namespace",
    "ip-vpn",
];
const ENCAPSULATIONS: &[(&str, Encapsulation)] = &[
    ("vxlan", Encapsulation::Vxlan),
    ("mpls-udp", Encapsulation::MplsUdp),
    ("geneve", Encapsulation::Geneve),
    ("srv6", Encapsulation::Srv6),
];
const UNDERLAY: &str = "underlay";
const MAX_VRFS: usize = 8192;
const MAX_TARGETS: usize = 64;

/// The routing tables.
pub struct Vrfs<'a> {
    /// By [`VrfId`].
    pub list: Checked<Vec<Vrf>>,
    /// Whether the underlay is known to have no route targets.
    pub underlay_lacks_targets: bool,
    /// The VNIs and labels in use.
    pub services: Claims<'a, Service>,
    /// The RDs that are given.
    pub rds: Claims<'a, Rd>,
    names: Names<'a>,
}

impl Vrfs<'_> {
    /// The table that a `vrf` key names.
    pub fn resolve(&self, value: Value) -> Checked<VrfId> {
        if value.is_keyword(UNDERLAY) {
            return Ok(VrfId::UNDERLAY);
        }
        self.names.resolve(value).map(|position| VrfId(position + 1))
    }
}

/// A VRF that may still lack its RD.
struct Draft {
    service: Service,
    rd: Option<Rd>,
    import_targets: Vec<RouteTarget>,
    export_targets: Vec<RouteTarget>,
    weight: Option<u32>,
}

/// Reads both kinds of table.
pub fn read<'a>(
    file: &Table<'a>,
    router: Checked<&Router>,
    addresses: &mut Addresses<'a>,
) -> Vrfs<'a> {
    let underlay = file.section(UNDERLAY, &["route-targets", "kernel-routes", "announce"]);
    let underlay_targets = targets(&underlay, "route-targets");
    let (tables, complete) = file.named("vrf", KEYS, MAX_VRFS);
    let (mut services, mut rds) = (Claims::default(), Claims::default());
    let drafts: Vec<_> =
        tables.iter().map(|table| draft(table, router, &mut services, &mut rds)).collect();
    let mut namespaces = Claims::default();
    let routing = (1..).map(VrfId).zip(&tables).zip(&drafts).map(|(vrf, draft)| {
        let service = draft.as_ref().map(|draft| draft.service).map_err(|reported| *reported);
        vrf_routing::of_vrf(vrf, service, addresses, &mut namespaces)
    });
    let routing = all([vrf_routing::of_underlay(&underlay)].into_iter().chain(routing));
    Vrfs {
        underlay_lacks_targets: file.intact(UNDERLAY).is_ok()
            && underlay_targets.as_ref().is_ok_and(Vec::is_empty),
        list: all(drafts)
            .and_then(|drafts| Ok(finish(router?, underlay_targets?, &tables, drafts, routing?))),
        services,
        rds,
        names: Names::new("VRFs", tables.iter().map(|table| table.name).collect(), complete),
    }
}

fn finish(
    router: &Router,
    targets: Vec<RouteTarget>,
    tables: &[Table],
    drafts: Vec<Draft>,
    routing: Vec<VrfRouting>,
) -> Vec<Vrf> {
    let underlay = Vrf {
        name: UNDERLAY.to_owned(),
        service: None,
        rd: Rd::from_address(router.id, 0),
        import_targets: targets.clone(),
        export_targets: targets,
        weight: None,
        routing: VrfRouting::default(),
    };
    let wishes: Vec<_> = drafts.iter().map(|draft| (draft.service, draft.rd)).collect();
    let rds = rd::assign(router.id, &wishes);
    let vrfs = tables.iter().zip(drafts).zip(rds).map(|((table, draft), rd)| Vrf {
        name: table.name.to_owned(),
        service: Some(draft.service),
        rd,
        import_targets: draft.import_targets,
        export_targets: draft.export_targets,
        weight: draft.weight,
        routing: VrfRouting::default(),
    });
    [underlay]
        .into_iter()
        .chain(vrfs)
        .zip(routing)
        .map(|(vrf, routing)| Vrf { routing, ..vrf })
        .collect()
}

fn draft<'a>(
    table: &Table<'a>,
    router: Checked<&Router>,
    services: &mut Claims<'a, Service>,
    rds: &mut Claims<'a, Rd>,
) -> Checked<Draft> {
    if table.name.eq_ignore_ascii_case(UNDERLAY) {
        let remedy = "rename it; the global table's route targets go under [underlay]";
        return Err(table.refuse("has a reserved name", remedy));
    }
    let service = encapsulation(table).and_then(|kind| match kind {
        Encapsulation::Srv6 => srv6::service(table, router, services),
        _ => srv6::forbid(table).and_then(|()| service(table, kind, services)),
    });
    let rd = given_rd(table, router, rds);
    let weight = table.optional("weight", weight);
    let (import_targets, export_targets) = route_targets(table)?;
    Ok(Draft { service: service?, rd: rd?, import_targets, export_targets, weight: weight? })
}

/// The `rd` of a VRF or a bridge.
pub fn given_rd<'a>(
    table: &Table<'a>,
    router: Checked<&Router>,
    rds: &mut Claims<'a, Rd>,
) -> Checked<Option<Rd>> {
    table.optional("rd", |value| {
        let rd = rd::read(value, router)?;
        let remedy = "give each VRF and bridge its own, or leave it out";
        rds.claim(rd, value, "is used twice", remedy).map(|()| rd)
    })
}

/// The import and the export targets of a VRF or a bridge.
pub fn route_targets(table: &Table) -> Checked<(Vec<RouteTarget>, Vec<RouteTarget>)> {
    let [both, import, export] =
        ["route-targets", "import-targets", "export-targets"].map(|key| targets(table, key));
    let (both, import, export) = (both?, import?, export?);
    if both.is_empty() && import.is_empty() && export.is_empty() {
        return Err(table.refuse("has no route targets", "add route-targets = [\"65000:100\"]"));
    }
    let import = joined(table, "import-targets", &both, import);
    let export = joined(table, "export-targets", &both, export);
    Ok((import?, export?))
}

/// The `encapsulation` of a VRF or a bridge.
pub fn encapsulation(table: &Table) -> Checked<Encapsulation> {
    table.or("encapsulation", Encapsulation::Vxlan, |value| value.keyword(ENCAPSULATIONS))
}

/// The `vni` or the `label` of a VRF or a bridge. Not for SRv6.
pub fn service<'a>(
    table: &Table<'a>,
    encapsulation: Encapsulation,
    services: &mut Claims<'a, Service>,
) -> Checked<Service> {
    let (key, range, other_key, other) = match encapsulation.has_vni() {
        true => ("vni", 1..=Vni::MAX, "label", Encapsulation::MplsUdp),
        false => ("label", Label::MIN..=Label::MAX, "vni", Encapsulation::Vxlan),
    };
    if let Some(value) = table.get(other_key) {
        let remedy = format!("use `{key}` alone, or set encapsulation = \"{other}\"");
        return Err(value.refuse(format_args!("does not go with {encapsulation}"), remedy));
    }
    table.required(key, "100", |value| {
        let number = value.integer(range)?;
        let service = match encapsulation {
            Encapsulation::MplsUdp => Label::new(number).map(Service::MplsUdp),
            _ => Service::from_label_field(encapsulation, number),
        };
        let service = service.expect("the range is that of the type");
        let remedy = "give each VRF and bridge its own";
        services.claim(service, value, "is used twice", remedy).map(|()| service)
    })
}

/// The link bandwidth of a VRF or a segment.
pub fn weight(value: Value) -> Checked<u32> {
    value.integer(1..=u32::MAX)
}

fn targets(table: &Table, key: &str) -> Checked<Vec<RouteTarget>> {
    table.or(key, Vec::new(), |value| value.list(0..=MAX_TARGETS, Value::parsed).map(distinct))
}

fn joined(
    table: &Table,
    key: &str,
    both: &[RouteTarget],
    own: Vec<RouteTarget>,
) -> Checked<Vec<RouteTarget>> {
    let targets = distinct([both, &own].concat());
    match targets.len() {
        0 => Err(table.refuse(format_args!("has no `{key}`"), "add some, or `route-targets`")),
        1..=MAX_TARGETS => Ok(targets),
        count => Err(table.refuse(
            format_args!("has {count} targets in `route-targets` and `{key}`"),
            format_args!("keep to at most {MAX_TARGETS}"),
        )),
    }
}

fn distinct(targets: Vec<RouteTarget>) -> Vec<RouteTarget> {
    let mut seen = std::collections::HashSet::new();
    targets.into_iter().filter(|target| seen.insert(*target)).collect()
}
