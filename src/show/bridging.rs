//! Bridges, MACs and bindings as lines of tables.

use plait_api::{Binding, Bridge, MacAddress};

use super::lines::{cells, list, percent, up, via};
use super::table::Line;

pub fn bridge(it: &Bridge) -> Vec<Line> {
    let bridge = cells! {
        "BRIDGE": it.name, "TUNNEL": format!("{} {}", it.encapsulation, it.label), "RD": it.rd, "TAG": it.ethernet_tag,
        "IRB": list(&it.irb), "LEARNED": it.learned_macs,
    };
    let circuits = it.circuits.iter().map(|circuit| {
        let role = circuit.segment.as_ref().map(|_| if circuit.df { "df" } else { "non-df" });
        cells! {
            "BRIDGE": it.name, "CIRCUIT": circuit.name, "STATE": up(circuit.up), "SEGMENT": list(&circuit.segment),
            "ROLE": list(role),
        }
    });
    let replicas = it.flood.iter().map(|replica| {
        let tunnel = replica.encapsulation.as_ref().map(|kind| format!("{kind} {}", list(replica.label)));
        cells! { "BRIDGE": it.name, "FLOODS TO": replica.address, "TUNNEL": list(tunnel), "REASON": list(&replica.unused) }
    });
    [bridge].into_iter().chain(circuits).chain(replicas).collect()
}

/// A line for each next hop, and one for each route that is not used.
pub fn mac(it: &MacAddress) -> Vec<Line> {
    let flags = [(it.sticky, "sticky"), (it.duplicate, "duplicate")];
    let state = list([&*it.state].into_iter().chain(flags.iter().filter(|it| it.0).map(|it| it.1)));
    let line = |share: String, via: String, esi| {
        cells! {
            "BRIDGE": it.bridge, "MAC": it.mac, "STATE": state, "SEQUENCE": it.sequence, "SHARE": share, "VIA": via,
            "ESI": list(esi),
        }
    };
    let esi =
        it.sources.iter().find(|source| source.unused.is_none()).and_then(|source| source.esi);
    let hops = it.next_hops.iter().map(|hop| line(percent(hop.share), via(hop), esi));
    let reasons = it.sources.iter().filter_map(|source| {
        let reason = format!("unused from {}: {}", list(source.pe), source.unused.as_ref()?);
        Some(line("-".into(), reason, source.esi))
    });
    let lines: Vec<_> = hops.chain(reasons).collect();
    if lines.is_empty() { vec![line("-".into(), "-".into(), None)] } else { lines }
}

pub fn binding(it: &Binding) -> Line {
    cells! {
        "BRIDGE": it.bridge, "ADDRESS": it.address, "MAC": list(it.mac),
        "FROM": it.pe.map_or("local".into(), |pe| pe.to_string()), "STATE": list(it.duplicate.then_some("duplicate")),
    }
}
