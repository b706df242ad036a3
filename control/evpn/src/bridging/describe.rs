//! Bridges, MACs and bindings in words.

use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};

use plait_api::{Binding, Bridge, Circuit, Counter, MacAddress, Replica, RouteSource, Row};
use plait_net::{BridgeId, Mac};

use super::mobility::is_duplicate;
use super::station::{MacPath, Station};
use super::{Bridging, MacId};
use crate::Evpn;
use crate::routing::Unusable;

impl Evpn {
    /// The report on a bridge.
    pub fn describe_bridge(&self, id: BridgeId) -> Bridge {
        let config = &self.config;
        let (bridge, domain) = (&config.bridges[id.index()], &self.bridging.domains[id.index()]);
        let circuit = |circuit| Circuit {
            name: config.interface_name(circuit).into(),
            up: self.is_circuit_up(circuit),
            segment: (config.circuit(circuit).and_then(|it| it.segment))
                .map(|segment| config.segments[segment.index()].name.clone()),
            df: self.flood_circuit(id, circuit).is_df,
        };
        let replica = |&(address, service): &super::flooding::Replica| {
            let unused = service.and_then(|service| {
                self.routing.reach(address)?;
                domain
                    .flood
                    .tunnels
                    .binary_search(&(address, service))
                    .or(Err(Unusable::NotPreferred))
            });
            Replica {
                address,
                encapsulation: service.ok().map(|it| it.encapsulation().to_string()),
                label: service.ok().map(|service| service.number()),
                unused: unused.err().map(|why| why.to_string()),
            }
        };
        let service = bridge.mac_vrf.service;
        Bridge {
            name: bridge.mac_vrf.name.clone(),
            rd: bridge.mac_vrf.rd,
            ethernet_tag: bridge.ethernet_tag,
            encapsulation: service.map(|it| it.encapsulation().to_string()).unwrap_or_default(),
            label: service.map_or(0, |service| service.number()),
            irb: bridge.irb.map(|irb| config.interface_name(irb).into()),
            learned_macs: domain.learned_macs,
            circuits: bridge.circuits().map(circuit).collect(),
            flood: domain.flood.replicas.keys().map(replica).collect(),
        }
    }

    /// How many MACs all bridges know.
    pub fn mac_count(&self) -> usize {
        self.bridging.stations.len()
    }

    /// The MACs after the given one, in order of bridge and MAC.
    pub fn macs(
        &self,
        after: Option<(BridgeId, Mac)>,
    ) -> impl Iterator<Item = ((BridgeId, Mac), MacAddress)> {
        let stations = self.bridging.stations.range((after.map_or(Unbounded, Excluded), Unbounded));
        stations.map(|(id, station)| (*id, self.describe_mac(*id, station)))
    }

    fn describe_mac(&self, (bridge, mac): MacId, station: &Station) -> MacAddress {
        let best = self.bridging.best_path(station);
        let circuit =
            station.learned.map(|it| it.circuit).or_else(|| self.circuit_on(bridge, best?.esi));
        let source = |path: &MacPath| {
            let outcome = path.service.and_then(|_| match circuit {
                Some(_) if self.circuit_on(bridge, path.esi) == circuit => Ok(()),
                None if best.is_some_and(|best| path.goes_with(&best)) => {
                    self.routing.check_way(self.config.mac_vrf(bridge), &path.way())
                }
                _ => Err(Unusable::NotPreferred),
            });
            let unused = outcome.err().map(|why| why.to_string());
            RouteSource {
                via: None,
                kind: "evpn".into(),
                pe: Some(path.rank.pe),
                esi: path.esi,
                unused,
            }
        };
        let mut sources: Vec<_> = self.bridging.paths_of(station).map(source).collect();
        sources.sort_by(|a, b| (a.pe, a.esi, &a.unused).cmp(&(b.pe, b.esi, &b.unused)));
        let rank =
            station.learned.map(|it| it.rank(self.config.router.vtep)).or(best.map(|it| it.rank));
        MacAddress {
            bridge: self.config.bridges[bridge.index()].mac_vrf.name.clone(),
            mac,
            state: match (station.learned, best) {
                (Some(_), _) => "learned",
                (_, Some(_)) if circuit.is_some() => "peer",
                (_, Some(_)) => "remote",
                _ if station.withdrawn().is_some() => "withdrawn",
                _ => "unknown",
            }
            .into(),
            sticky: rank.is_some_and(|rank| rank.is_fixed),
            duplicate: is_duplicate(station.moves()),
            sequence: rank.map_or(0, |rank| rank.sequence),
            next_hops: self.routing.next_hops(&self.config, station.destination),
            sources,
        }
    }

    /// The IP addresses after the given one, in order of bridge and address.
    pub fn bindings(
        &self,
        after: Option<(BridgeId, IpAddr)>,
    ) -> impl Iterator<Item = ((BridgeId, IpAddr), Binding)> {
        let bindings = self.bridging.bindings.range((after.map_or(Unbounded, Excluded), Unbounded));
        bindings.map(|(&(bridge, address), binding)| {
            let row = Binding {
                bridge: self.config.bridges[bridge.index()].mac_vrf.name.clone(),
                address,
                mac: binding.owner().map(|owner| owner.mac),
                pe: binding.best().filter(|_| binding.learned.is_none()).map(|best| best.rank.pe),
                duplicate: is_duplicate(binding.moves),
            };
            ((bridge, address), row)
        })
    }
}

impl Bridging {
    pub fn counters(&self) -> impl Iterator<Item = Row> + use<> {
        let counts = &self.counts;
        let counts = [
            ("macs-learned", counts.learned),
            ("macs-aged", counts.aged),
            ("mac-moves", counts.moves),
            ("duplicate-macs", counts.duplicate_macs),
            ("duplicate-addresses", counts.duplicate_addresses),
            ("sticky-conflicts", counts.sticky_conflicts),
            ("mac-limit", counts.mac_limit),
            ("binding-limit", counts.binding_limit),
        ];
        let bindings = Counter::row("tables", "bindings", self.bindings.len() as u64);
        [bindings]
            .into_iter()
            .chain(counts.map(|(name, value)| Counter::row("bridging", name, value)))
    }
}
