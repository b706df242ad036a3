//! What an operator changes in a plan, and the reloads that take it to the PEs.

use std::time::Duration;

use fastrand::Rng;
use tracing::info;

use super::config;
use super::network::Network;
use super::plan::{ELECTIONS, Kind, Plan, pick};

impl Plan {
    /// Changes one thing about a site, its PEs or one of its tenants.
    pub fn edit(&mut self, random: &mut Rng, id: usize) {
        let site = &mut self.sites[id];
        let (net, pe) = (pick(random, &site.nets), pick(random, &site.pes));
        let (tenant, is_segment) =
            (&mut self.tenants[usize::from(net.tenant)], site.kind != Kind::SingleHomed);
        match random.u8(..12) {
            // A segment must have an interface.
            0..4 if site.open_nets().any(|other| other != net) => {
                let net =
                    random.choice(&site.closed).map_or(net, |closed| pick(random, &[*closed, net]));
                let is_closed = toggle(&mut site.closed, net);
                info!("{net} is {} site{id}", words(is_closed));
            }
            4..6 if !net.is_bridge() => {
                let is_unrouted = toggle(&mut site.unrouted, net);
                info!("the prefix behind {net} is {} site{id}", words(is_unrouted));
            }
            4 if net.is_bridge() => {
                tenant.suppresses_arp_nd ^= true;
                info!("t{} has suppress-arp-nd = {}", net.tenant, tenant.suppresses_arp_nd);
            }
            6..8 if is_segment => {
                site.election = pick(random, &ELECTIONS);
                if site.kind != Kind::Anycast {
                    site.ranks.fill_with(|| random.u16(1..4));
                }
                info!("site{id} has the election {}, with {:?}", site.election, site.ranks);
            }
            // Only between these modes can the PEs change one by one, as all of them forward.
            8 if site.is_shared() => {
                let mut kinds = vec![Kind::AllActive];
                kinds.extend(site.has_lacp.then_some(Kind::SingleActive));
                let allows_anycast = self.has_common_numbers && !site.is_ac_influenced;
                kinds.extend(allows_anycast.then_some(Kind::Anycast));
                kinds.retain(|kind| *kind != site.kind);
                site.kind = random.choice(kinds).unwrap_or(site.kind);
                site.ranks.fill(0);
                info!("site{id} is {:?}", site.kind);
            }
            9 => {
                tenant.first_number ^= 0x1000;
                info!("the VNIs and labels of t{} begin at {}", net.tenant, tenant.first_number);
            }
            _ => {
                let has_spare = toggle(&mut self.with_spare, pe);
                info!("a spare tenant is {} pe{pe}", words(!has_spare));
            }
        }
    }
}

/// Returns whether the list has it now.
fn toggle<T: PartialEq>(list: &mut Vec<T>, item: T) -> bool {
    let position = list.iter().position(|other| *other == item);
    match position {
        Some(position) => drop(list.remove(position)),
        None => list.push(item),
    }
    position.is_none()
}

fn words(is_removed: bool) -> &'static str {
    if is_removed { "removed from" } else { "added to" }
}

impl Network {
    /// The PEs that run, and have been given a file that is no longer the plan's.
    pub fn outdated(&self) -> Vec<u8> {
        self.pes.keys().copied().filter(|pe| self.files[pe] != self.plan.config(*pe)).collect()
    }

    /// Begins to give a PE the plan's file, with a pause before each slice of the work. Reloads run
    /// in turn, so one that is under way ends first.
    pub fn reload(&mut self, number: u8, pause: Duration) {
        self.finish_reload(number);
        info!("pe{number} reloads, in slices that are {pause:?} apart");
        let config = config::parse(self.write_file(number));
        let pe = self.pes.get_mut(&number).unwrap();
        assert_eq!(pe.config.usurpers(&config), [""; 0]);
        pe.begin_reload(config);
        pe.pace_reload(self.now, pause);
        self.turns.insert(number, self.now);
    }

    pub fn finish_reload(&mut self, number: u8) {
        if let Some(pe) = self.pes.get_mut(&number).filter(|pe| pe.is_reloading()) {
            pe.pace_reload(self.now, Duration::ZERO);
            self.turns.insert(number, self.now);
            self.settle();
        }
    }
}
