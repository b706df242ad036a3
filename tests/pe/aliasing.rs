//! IP aliasing as the ingress PE, judged by where packets go.

use plait_bgp::{EsiLabel, ExtendedCommunity, Layer2Attributes, LinkBandwidth, Nlri};
use plait_lab::peers::Scripted;
use plait_lab::{Plait, Stream};
use plait_net::Esi;

use crate::far::{Vtep, assert_split, paths, split};
use crate::packets::{IcmpError, NO_ROUTE, provoke};
use crate::site::{Ask, CONFIG, FAR, FAR_PREFIXES, GATEWAY, Site};

pub const ESI: Esi = Esi([0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99]);
const PE1: &str = "192.0.2.11";
const PE2: &str = "192.0.2.12";
const PE3: &str = "192.0.2.13";

/// What a PE says of its part in the segment.
#[derive(Clone, Copy)]
pub struct Role {
    esi_label_flags: u8,
    layer2_flags: u16,
    weight: Option<u64>,
}

pub const ALL_ACTIVE: Role =
    Role { esi_label_flags: 0, layer2_flags: Layer2Attributes::PRIMARY, weight: None };
const PRIMARY: Role = Role { esi_label_flags: EsiLabel::SINGLE_ACTIVE, ..ALL_ACTIVE };
const BACKUP: Role = Role { layer2_flags: Layer2Attributes::BACKUP, ..PRIMARY };
const NEITHER: Role = Role { layer2_flags: 0, ..PRIMARY };

pub fn per_es(vtep: &Vtep) -> Nlri {
    Nlri::AutoDiscovery { rd: vtep.rd, esi: ESI, tag: Nlri::MAX_ET, label: 0 }
}

/// Announces a PE's IP A-D per ES and per EVI routes.
pub fn join(session: &Scripted, vtep: &Vtep, role: Role) {
    let label = ExtendedCommunity::EsiLabel(EsiLabel { flags: role.esi_label_flags, label: 0 });
    let weight = role.weight.map(|weight| {
        ExtendedCommunity::LinkBandwidth(LinkBandwidth { units: LinkBandwidth::MBPS, weight })
    });
    let communities: Vec<_> = [label].into_iter().chain(weight).collect();
    session.announce(&vtep.attributes(&communities), [per_es(vtep)]);

    let flags = Layer2Attributes { flags: role.layer2_flags, mtu: 0 };
    let per_evi = Nlri::AutoDiscovery { rd: vtep.rd, esi: ESI, tag: 0, label: vtep.vni };
    session.announce(&vtep.attributes(&[ExtendedCommunity::Layer2Attributes(flags)]), [per_evi]);
}

/// Three PEs, of which only the first advertises the far prefixes, with the segment's ESI.
fn three_pes(site: &Site) -> (Plait, Scripted, [Vtep; 3]) {
    let vteps = [11, 12, 13].map(|number| site.vtep(number));
    let (plait, session) = (site.start(CONFIG), site.session());
    let routes = FAR_PREFIXES.map(|prefix| vteps[0].prefix(prefix, ESI));
    session.announce(&vteps[0].attributes(&[]), routes);
    (plait, session, vteps)
}

#[test]
fn flows_split_over_an_all_active_segment_evenly_or_by_weight() {
    let Some(site) = Site::new(&[]) else { return };
    let (plait, session, vteps) = three_pes(&site);

    vteps[..2].iter().for_each(|vtep| join(&session, vtep, ALL_ACTIVE));
    for (prefix, address) in FAR_PREFIXES.into_iter().zip(FAR) {
        plait.wait_for_next_hops(prefix, &[PE1, PE2]);
        assert_split(split(&site, address, &vteps), [50, 50, 0]);
    }

    for (vtep, weight) in vteps.iter().zip([1000, 7000, 2000]) {
        join(&session, vtep, Role { weight: Some(weight), ..ALL_ACTIVE });
    }
    for (prefix, address) in FAR_PREFIXES.into_iter().zip(FAR) {
        plait.wait_for_next_hops(prefix, &[PE1, PE2, PE3]);
        assert_split(split(&site, address, &vteps), [10, 70, 20]);
    }
}

#[test]
fn a_single_active_segment_uses_its_primary_and_then_its_backup() {
    let Some(site) = Site::new(&[]) else { return };
    let (plait, session, vteps) = three_pes(&site);

    for (vtep, role) in vteps.iter().zip([PRIMARY, NEITHER, BACKUP]).rev() {
        join(&session, vtep, role);
    }
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE1]);
    assert_split(split(&site, FAR[0], &vteps), [100, 0, 0]);

    session.withdraw([per_es(&vteps[0])]);
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE3]);
    assert_split(split(&site, FAR[1], &vteps), [0, 0, 100]);
}

#[test]
fn a_per_es_withdrawal_moves_only_that_pes_flows_and_loses_nothing() {
    let Some(site) = Site::new(&[]) else { return };
    let (plait, session, vteps) = three_pes(&site);
    vteps.iter().for_each(|vtep| join(&session, vtep, ALL_ACTIVE));
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE1, PE2, PE3]);
    let mut stream = Stream::between(&site.host, &site.far, FAR[0]).flows(64).rate(500).start();
    stream.warm_up();
    let mut wire = site.far.device("eth0").wire();
    stream.wait_until_every_flow_delivers();
    let before = paths(&mut wire);

    session.withdraw([per_es(&vteps[0])]);
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE2, PE3]);
    stream.wait_until_every_flow_delivers();
    wire.take();
    stream.wait_until_every_flow_delivers();
    stream.stop().assert_perfect();

    let (after, gone) = (paths(&mut wire), &vteps[0].address);
    assert!(before.values().any(|taken| taken.contains(gone)));
    for (flow, taken) in before {
        assert!(!after[&flow].contains(gone), "flow {flow} stayed");
        assert!(taken.contains(gone) || after[&flow] == taken, "flow {flow} moved for no reason");
    }
}

#[test]
fn a_segment_without_pes_gives_way_to_a_covering_route() {
    let Some(site) = Site::new(&[]) else { return };
    let (plait, session, vteps) = three_pes(&site);
    let covering = ["10.0.0.0/8", "2001:db8:1::/48"];
    vteps[2].advertise(&session, &covering);
    vteps[..2].iter().for_each(|vtep| join(&session, vtep, ALL_ACTIVE));
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE1, PE2]);
    assert_split(split(&site, FAR[0], &vteps), [50, 50, 0]);

    session.withdraw(vteps[..2].iter().map(per_es));
    for (prefix, address) in FAR_PREFIXES.into_iter().zip(FAR) {
        plait.wait_for_next_hops(prefix, &[]);
        assert_split(split(&site, address, &vteps), [0, 0, 100]);
    }

    vteps[2].withdraw(&session, covering[0]);
    plait.wait_for_next_hops(covering[0], &[]);
    assert_eq!(provoke(&site.lan.far, FAR[0], 64, 8), IcmpError::new(GATEWAY[0], NO_ROUTE[0]));

    join(&session, &vteps[1], ALL_ACTIVE);
    plait.wait_for_next_hops(FAR_PREFIXES[0], &[PE2]);
    assert_split(split(&site, FAR[0], &vteps), [0, 100, 0]);
}
