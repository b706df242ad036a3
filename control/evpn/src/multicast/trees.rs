//! Where each group's packets are copied to.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};

use plait_dataplane::Receivers;
use plait_net::{Channel, InterfaceId, IpNet, Ipv4Net, VrfId};

use super::{Endpoint, Groups, Multicast};
use crate::Evpn;

#[derive(Default)]
struct Leaves {
    interfaces: BTreeSet<InterfaceId>,
    tunnels: BTreeSet<Endpoint>,
}

fn of_vrf<V>(map: &BTreeMap<Groups, V>, vrf: VrfId) -> impl Iterator<Item = Groups> {
    let first = (vrf, IpNet::from(Ipv4Net::default()));
    map.range(first..).map(|(key, _)| *key).take_while(move |key| key.0 == vrf)
}

impl Multicast {
    /// Marks every tree of a VRF that has a tunnel, or may get one.
    pub(super) fn touch_requests(&mut self, vrf: VrfId) {
        self.stale.extend(of_vrf(&self.requests, vrf).chain(of_vrf(&self.installed, vrf)));
    }

    /// By source. Those of a source are only the ones that do not want every source.
    fn leaves(&self, (vrf, groups): Groups) -> BTreeMap<Option<IpAddr>, Leaves> {
        let mut tree = BTreeMap::<_, Leaves>::new();
        let local = self.local_from(vrf, Channel::any(groups.addr()));
        for (channel, interface, interest) in local.take_while(|it| it.0.group == groups.addr()) {
            let is_served = tree.get(&None).is_some_and(|any| any.interfaces.contains(&interface));
            if interest.wanted.any() && self.forwarding.contains(&interface) && !is_served {
                tree.entry(channel.source).or_default().interfaces.insert(interface);
            }
        }
        let all = IpNet::new_assert(groups.addr(), 0).trunc();
        let requests = [all, groups].into_iter().filter_map(|it| self.requests.get(&(vrf, it)));
        for &(source, far) in requests.flat_map(BTreeMap::keys) {
            let endpoints = self.endpoints.get(&(vrf, far));
            if let Some(tunnel) = endpoints.and_then(|it| it.keys().next())
                && tunnel.1.service.takes(groups.addr().is_ipv6())
                && !tree.get(&None).is_some_and(|any| any.tunnels.contains(tunnel))
            {
                tree.entry(source).or_default().tunnels.insert(*tunnel);
            }
        }
        tree
    }
}

impl Evpn {
    /// Brings some trees in the data plane up to date.
    pub(crate) fn write_trees(&mut self, budget: usize) {
        for _ in 0..budget {
            let Some(key) = self.multicast.stale.pop_first() else { return };
            let (mut held, mut tree) = (Vec::new(), Vec::new());
            for (source, Leaves { interfaces, tunnels }) in self.multicast.leaves(key) {
                let hold = |(pe, access)| {
                    self.routing.hold_tunnel(pe, access).inspect(|_| held.push((pe, access)))
                };
                let tunnels = tunnels.into_iter().filter_map(hold).collect();
                tree.push(Receivers {
                    source,
                    interfaces: interfaces.into_iter().collect(),
                    tunnels,
                });
            }
            if let Err(full) = self.routing.writer().set_tree(key.0, key.1, &tree) {
                self.routing.refuse(full);
            }
            let before = match tree.is_empty() {
                true => self.multicast.installed.remove(&key),
                false => self.multicast.installed.insert(key, held),
            };
            before
                .into_iter()
                .flatten()
                .for_each(|(pe, access)| self.routing.release_tunnel(pe, access));
        }
    }

    /// The trees after a key.
    pub fn trees(&self, last: Option<Groups>) -> impl Iterator<Item = (Groups, plait_api::Tree)> {
        let keys = self.multicast.installed.range((last.map_or(Unbounded, Excluded), Unbounded));
        keys.map(|(&(vrf, groups), _)| {
            let branch = |(source, leaves): (_, Leaves)| plait_api::Branch {
                source,
                interfaces: leaves
                    .interfaces
                    .iter()
                    .map(|id| self.config.interface_name(*id).into())
                    .collect(),
                pes: leaves.tunnels.iter().map(|(pe, _)| *pe).collect(),
            };
            let tree = plait_api::Tree {
                vrf: self.config.vrfs[vrf.index()].name.clone(),
                groups,
                branches: self.multicast.leaves((vrf, groups)).into_iter().map(branch).collect(),
            };
            ((vrf, groups), tree)
        })
    }
}
