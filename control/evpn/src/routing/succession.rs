//! What the tables of a new configuration take over from those that are running.

use std::net::IpAddr;
use std::time::Instant;

use plait_config::Config;
use plait_net::{IpNet, Renumbering, VrfId};

use super::Routing;
use super::destination::Destination;
use super::select::Choice;
use super::tracking::NextHop;

/// How far the groups have got their flows.
#[derive(Default)]
pub struct Flows {
    destinations: usize,
    /// Those that are left, once the destinations are done.
    far_ends: Option<Vec<IpAddr>>,
}

impl Routing {
    /// Copies the routes that other programs have given the kernel: those that have changed, and
    /// those among `budget` more prefixes. Returns whether it has them all.
    pub(crate) fn copy_kernel_routes(
        &mut self,
        config: &Config,
        (old, old_config): (&mut Self, &Config),
        ids: &Renumbering,
        budget: usize,
    ) -> bool {
        let heir = |vrf: VrfId| {
            let (before, id) = (&old_config.vrfs[vrf.index()].routing, ids.of(vrf)?);
            let after = &config.vrfs[id.index()].routing;
            let goes_on = before.follows_kernel && after.follows_kernel;
            (goes_on && before.namespace == after.namespace).then_some(id)
        };
        let after = |last: Option<(VrfId, IpNet)>| {
            let vrfs = (last.map_or(0, |(vrf, _)| vrf.0)..old_config.vrfs.len() as u16).map(VrfId);
            vrfs.filter(|vrf| heir(*vrf).is_some()).find_map(|vrf| {
                let from = last.filter(|(other, _)| *other == vrf).map(|(_, prefix)| prefix);
                Some((vrf, old.rib.vrfs[vrf.index()].entries.after(from).next()?.0))
            })
        };
        for (vrf, prefix) in old.kernel_journal.take(budget, after) {
            let Some(id) = heir(vrf) else { continue };
            let entry = old.rib.vrfs[vrf.index()].entries.get(prefix);
            let routes = entry.into_iter().flat_map(|entry| old.rib.learned(entry));
            let gateways: Vec<_> = (routes.filter(|route| route.bgp.is_none()))
                .filter_map(|route| Some((ids.of(route.hop.interface?)?, route.hop.address)))
                .collect();
            self.set_kernel_route(id, prefix, &gateways);
        }
        old.kernel_journal.is_level()
    }

    /// Takes the timers that began with an event, which the routes alone do not tell.
    pub(crate) fn copy_timers(&mut self, now: Instant, old: &Self, ids: &Renumbering) {
        self.copy_lost_pes(now, old);
        if self.collecting.is_empty() || old.rib.anycast_fallback.is_none() {
            return;
        }
        for (&(esi, vrf), former) in &old.rib.views {
            let sooner = former.collects_until.unwrap_or(now);
            if let Some(vrf) = ids.of(vrf)
                && let Some(view) = self.rib.views.get_mut(&(esi, vrf))
                && let Some(until) = view.collects_until.as_mut().filter(|it| sooner < **it)
            {
                self.collecting.remove(&(std::mem::replace(until, sooner), esi, vrf));
                self.collecting.insert((sooner, esi, vrf));
            }
        }
    }

    /// Lets the flows of `budget` more groups stay with the members that they have in `old`.
    /// Returns whether that was all.
    pub(crate) fn keep_flows(
        &mut self,
        old: &Self,
        ids: &Renumbering,
        flows: &mut Flows,
        budget: usize,
    ) -> bool {
        for _ in 0..budget {
            if let Some(former) = old.destinations.all().get(flows.destinations) {
                flows.destinations += 1;
                former.iter().for_each(|former| _ = self.keep_flows_of(former, old, ids));
                continue;
            }
            let far_ends = flows.far_ends.get_or_insert_with(|| old.fib.far_ends().collect());
            let Some(end) = far_ends.pop() else { return true };
            if let Some((group, former)) = self.fib.underlay(end).zip(old.fib.underlay(end)) {
                let (id, working) = (group.id, group.working.clone());
                self.fib.keep_flows(id, &working, (&old.fib, former), ids);
            }
        }
        false
    }

    fn keep_flows_of(&mut self, former: &Destination, old: &Self, ids: &Renumbering) -> Option<()> {
        let former_group = former.group.as_ref()?;
        let hop = |hop: &NextHop| Some(NextHop { interface: ids.of(hop.interface)?, ..*hop });
        let choice = match &former.choice {
            Choice::Via(hops) => Choice::Via(hops.iter().map(hop).collect::<Option<_>>()?),
            other => other.clone(),
        };
        let group = self.destinations.find(ids.of(former.vrf)?, &choice)?.group.as_ref()?;
        self.fib.keep_flows(group.id, &group.working, (&old.fib, former_group), ids);
        Some(())
    }

    pub(crate) fn take_counts(&mut self, old: &Self) {
        self.visits += old.visits;
        self.fib.refusals += old.fib.refusals;
        // Those of the rehearsal are of the same withdrawals.
        self.deletions.refusals = old.deletions.refusals;
        self.fib.group_writes += old.fib.group_writes;
    }
}
