//! Why the frames for a MAC go where they do.

use std::collections::BTreeSet;

use plait_api::{Address, Entry, Explanation, Hop, NextHop, Outcome, Source};
use plait_net::{BridgeId, Esi, InterfaceId, Mac};

use super::gateway_macs;
use super::mobility::{Rank, is_duplicate};
use super::station::{MacPath, Station};
use crate::Evpn;
use crate::inquiry::Lack;
use crate::routing::{DestinationId, Explainer, Unusable};

impl Evpn {
    pub(crate) fn segments_of_mac(&self, bridge: BridgeId, mac: Mac) -> BTreeSet<Esi> {
        let Some(station) = self.bridging.stations.get(&(bridge, mac)) else {
            return BTreeSet::new();
        };
        let paths = self.bridging.paths_of(station).copied().chain(station.withdrawn());
        paths.filter_map(|path| path.esi).collect()
    }

    pub(crate) fn destination_of_mac(&self, bridge: BridgeId, mac: Mac) -> Option<DestinationId> {
        self.bridging.stations.get(&(bridge, mac))?.destination
    }
}

impl Explainer<'_> {
    pub fn mac(&self, bridge: BridgeId, mac: Mac) -> Explanation {
        let mut entry = self.bare_entry(Address::Mac(mac));
        if let Some(station) = self.evpn.bridging.stations.get(&(bridge, mac)) {
            self.fill_mac(&mut entry, bridge, mac, station);
        }
        let irb = self
            .config
            .irb_of(bridge)
            .filter(|_| gateway_macs(self.config, bridge).any(|own| own == mac));
        let cause = match (mac.is_group(), entry.sources.is_empty()) {
            (true, _) => "it is a group address",
            (_, true) => "it is neither learned nor advertised",
            (_, false) => "no route for it can be used",
        };
        let verdict = if let Some((_, irb, _)) = irb {
            let vrf = &self.config.vrf(irb.vrf).name;
            (Outcome::Local, format!("it is the MAC of {}, which routes in {vrf}", irb.name))
        } else if entry.used {
            Self::verdict(&entry.next_hops, "by the bridge")
        } else if mac.is_group() || self.config.bridges[bridge.index()].floods_unknown {
            (Outcome::Flooded, format!("flooded: {cause}"))
        } else {
            (
                Outcome::Dropped,
                format!("dropped: {cause}, and the bridge does not flood such frames"),
            )
        };
        let flood = if verdict.0 == Outcome::Flooded { self.flood(bridge) } else { Vec::new() };
        let entries = (!entry.sources.is_empty()).then_some(entry).into_iter().collect();
        Explanation { flood, ..self.answer(verdict, entries) }
    }

    fn fill_mac(&self, entry: &mut Entry, bridge: BridgeId, mac: Mac, station: &Station) {
        let (evpn, paths) = (self.evpn, self.evpn.bridging.paths_of(station));
        let best = evpn.bridging.best_path(station);
        let remote = best.or(station.withdrawn());
        let circuit =
            station.learned.map(|it| it.circuit).or_else(|| evpn.circuit_on(bridge, remote?.esi));
        let mut sources = Vec::new();
        sources.extend(station.learned.map(|learned| Source {
            kind: "learned".into(),
            interface: Some(self.config.interface_name(learned.circuit).into()),
            note: match (is_duplicate(station.moves()), learned.is_sticky()) {
                (true, _) => Some("a duplicate, held here for having moved too often".into()),
                (_, true) => Some("sticky".into()),
                _ => None,
            },
            ..Source::default()
        }));
        sources.extend(paths.clone().map(|path| Source {
            kind: "evpn".into(),
            pe: Some(path.rank.pe),
            esi: path.esi,
            unused: self.judge_path(bridge, path, best, circuit),
            note: path.rank.is_fixed.then(|| "sticky".into()),
            ..Source::default()
        }));
        let withdrawn = station.history.as_ref().and_then(|history| history.withdrawn);
        sources.extend(withdrawn.map(|(path, until)| Source {
            kind: "withdrawn".into(),
            pe: Some(path.rank.pe),
            esi: path.esi,
            note: Some(self.delayed_deletion(until)),
            ..Source::default()
        }));
        sources.sort_by_key(|source| (source.unused.is_some(), source.pe));

        for esi in evpn.segments_of_mac(bridge, mac) {
            let naming = paths.clone().filter(|path| path.esi == Some(esi));
            let ways: Vec<_> = naming.clone().map(|path| path.way()).collect();
            let is_used = sources.iter().any(|it| it.esi == Some(esi) && it.unused.is_none());
            let is_local = is_used && circuit.is_some_and(|circuit| evpn.is_circuit_up(circuit));
            let pes = naming.map(|path| path.rank.pe);
            entry.segments.push(self.segment(esi, &ways, pes, is_used, is_local));
        }
        entry.sources.splice(..0, sources);
        entry.next_hops = self.next_hops(station.destination);
        entry.used = !entry.next_hops.is_empty();
    }

    /// Why a route is not used. `circuit` is where we have the MAC ourselves.
    fn judge_path(
        &self,
        bridge: BridgeId,
        path: &MacPath,
        best: Option<MacPath>,
        circuit: Option<InterfaceId>,
    ) -> Option<String> {
        let flaw = |flaw| self.flaw(flaw, path.rank.pe, path.esi, None);
        match (path.service, circuit, best) {
            (Err(unusable), ..) => Some(flaw(unusable)),
            (_, Some(_), _) if self.evpn.circuit_on(bridge, path.esi) == circuit => None,
            (_, Some(circuit), _) => {
                Some(format!("the MAC is on our own {}", self.config.interface_name(circuit)))
            }
            (.., Some(best)) if !path.goes_with(&best) => Some(format!(
                "it has lost to the route from {}: {}",
                best.rank.pe,
                loss(path.rank, best.rank)
            )),
            _ => self.evpn.routing.check_way(self.vrf, &path.way()).err().map(flaw),
        }
    }

    fn flood(&self, bridge: BridgeId) -> Vec<Hop> {
        let circuits = self.config.bridges[bridge.index()].circuits().map(|circuit| {
            let (mut hop, role) =
                (self.copy_onto(circuit), self.evpn.flood_circuit(bridge, circuit));
            if !role.is_df && role.has_local_bias {
                hop.note =
                    Some("only frames from our own circuits, as another PE is the DF".into());
            } else if !role.is_df {
                hop.problem.get_or_insert("another PE is the DF".into());
            }
            hop
        });
        let list = &self.evpn.bridging.domains[bridge.index()].flood;
        let unreached = |pe, problem| Hop {
            next_hop: NextHop { kind: "tunnel".into(), address: Some(pe), ..NextHop::default() },
            problem: Some(problem),
            ..Hop::default()
        };
        let flawed = list.replicas.keys().filter_map(|&(pe, service)| {
            let flaw: Unusable = service.err()?;
            Some(unreached(
                pe,
                format!("its RT-3 cannot be used: {}", self.flaw(flaw, pe, None, None)),
            ))
        });
        let is_new = |pe: &_| list.replicas.keys().all(|(other, _)| other != pe);
        let ignored = self.inquiry.senders(Lack::Replica).filter(is_new).filter_map(|pe| {
            Some(unreached(
                pe,
                format!("no RT-3 from {pe}: {}", self.inquiry.hint(Lack::Replica, pe)?),
            ))
        });
        let tunnels = list.tunnels.iter().map(|&(pe, service)| self.copy_to(pe, service));
        circuits.chain(tunnels).chain(flawed).chain(ignored).collect()
    }
}

fn loss(own: Rank, winner: Rank) -> String {
    if own.is_fixed != winner.is_fixed {
        "that one is sticky".into()
    } else if own.sequence != winner.sequence {
        format!("its mobility sequence number is {}, against {}", own.sequence, winner.sequence)
    } else {
        "their sequence numbers are equal, and the lower address wins".into()
    }
}
