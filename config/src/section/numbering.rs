//! The numbers that follow from a whole configuration: bridges' ids for their parts, and the MPLS
//! labels that this PE picks itself.

use std::collections::HashSet;

use plait_net::{BridgeId, Encapsulation, InterfaceId, Label, Renumbering, SegmentId, Service};

use crate::Config;

/// Fills them in.
pub fn complete(mut config: Config) -> Config {
    for (id, interface) in InterfaceId::enumerate(&config.interfaces) {
        if let Some(irb) = &interface.irb {
            config.bridges[irb.bridge.index()].irb = Some(id);
        }
    }
    let mut next = config.interfaces.len() as u16;
    for circuits in config.circuits.chunk_by(|a, b| a.bridge == b.bridge) {
        let end = next + circuits.len() as u16;
        config.bridges[circuits[0].bridge.index()].circuits = next..end;
        next = end;
    }
    pick_labels(&mut config, &HashSet::new());
    config
}

/// Gives each bridge and segment the numbers that it has in `old`. `ids` leads there.
pub fn keep(config: &mut Config, old: &Config, ids: &Renumbering) {
    let given = given_labels(config);
    let kept =
        |has: Option<Label>, had: Option<Label>| has.and(had).filter(|it| !given.contains(it));
    for (id, bridge) in (0..).map(BridgeId).zip(&mut config.bridges) {
        let had = ids.of(id).and_then(|id| old.bridges[id.index()].flood_label);
        bridge.flood_label = kept(bridge.flood_label, had);
    }
    let former = |id| ids.of(id).map(|id: SegmentId| &old.segments[id.index()]);
    let numbers: HashSet<u16> =
        ids.segments.iter().flatten().map(|id| old.segments[id.index()].number).collect();
    let mut free = (0..=u16::MAX).filter(|number| !numbers.contains(number));
    for (id, segment) in (0..).map(SegmentId).zip(&mut config.segments) {
        segment.esi_label = kept(segment.esi_label, former(id).and_then(|it| it.esi_label));
        segment.number = former(id).map(|it| it.number).or_else(|| free.next()).unwrap_or_default();
    }
    // Frames may still come with a label that has just gone, and must find no other bridge.
    let of_bridges = old.bridges.iter().filter_map(|bridge| bridge.flood_label);
    let of_segments = old.segments.iter().filter_map(|segment| segment.esi_label);
    pick_labels(config, &of_bridges.chain(of_segments).chain(given_labels(old)).collect());
}

fn given_labels(config: &Config) -> HashSet<Label> {
    let label = |service| if let Service::MplsUdp(label) = service { Some(label) } else { None };
    config.all_vrfs().filter_map(|(_, vrf)| label(vrf.service?)).collect()
}

/// Picks those that are missing. They count down from the highest, past those that the file uses.
fn pick_labels(config: &mut Config, taken: &HashSet<Label>) {
    let given = given_labels(config);
    let all = (Label::MIN..=Label::MAX).rev().filter_map(Label::new);
    let mut free = all.filter(|label| !given.contains(label) && !taken.contains(label));
    for bridge in &mut config.bridges {
        if bridge.mac_vrf.service.map(Service::encapsulation) == Some(Encapsulation::MplsUdp) {
            bridge.flood_label = bridge.flood_label.or_else(|| free.next());
        }
    }
    for circuit in &config.circuits {
        if let Some(segment) = circuit.segment.map(|id| &mut config.segments[id.index()])
            && config.bridges[circuit.bridge.index()].flood_label.is_some()
        {
            segment.esi_label = segment.esi_label.or_else(|| free.next());
        }
    }
}
