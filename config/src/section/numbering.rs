//! The numbers that follow from a whole configuration: bridges' ids for their parts, and the MPLS
//! labels that this PE picks itself.

use std::collections::HashSet;

use plait_net::{Encapsulation, InterfaceId, Label, Service};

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
    pick_labels(&mut config);
    config
}

/// They count down from the highest, past those that the file uses.
fn pick_labels(config: &mut Config) {
    let used: HashSet<Service> = config.all_vrfs().filter_map(|(_, vrf)| vrf.service).collect();
    let all = (Label::MIN..=Label::MAX).rev().filter_map(Label::new);
    let mut free = all.filter(|label| !used.contains(&Service::MplsUdp(*label)));
    for bridge in &mut config.bridges {
        if bridge.mac_vrf.service.map(Service::encapsulation) == Some(Encapsulation::MplsUdp) {
            bridge.flood_label = free.next();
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
