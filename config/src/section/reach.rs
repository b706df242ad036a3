//! How a neighbour or a next hop is reached: over which link, and from which of our addresses.

use std::net::IpAddr;

use plait_net::{InterfaceId, IpNet, VrfId, is_link_local};

use super::interface::Interfaces;
use super::vrf::Vrfs;
use crate::model::is_on_link;
use crate::read::{Checked, Value};
use crate::{Interface, RangeLink, Router, Vrf};

/// The tables that tell.
#[derive(Clone, Copy)]
pub struct Reach<'a, 'b> {
    /// This PE.
    pub router: Checked<&'b Router>,
    /// Its routing tables.
    pub vrfs: &'b Vrfs<'a>,
    /// Its interfaces.
    pub interfaces: &'b Interfaces<'a>,
}

impl<'b> Reach<'_, 'b> {
    fn interfaces_in(self, vrf: VrfId) -> impl Iterator<Item = (InterfaceId, &'b Interface)> {
        InterfaceId::enumerate(&self.interfaces.list)
            .filter_map(move |(id, it)| Some((id, it.as_ref().ok().filter(|it| it.vrf == vrf)?)))
    }

    /// The interface that an `interface` key names, which must be in the VRF.
    pub fn interface(self, value: Value, vrf: Checked<VrfId>) -> Checked<InterfaceId> {
        let id = InterfaceId(self.interfaces.names.resolve(value)?);
        if self.get(id)?.vrf != vrf? {
            return Err(value.refuse("is in another VRF", "set `vrf` to the interface's `vrf`"));
        }
        Ok(id)
    }

    /// An interface, unless it has a mistake.
    pub fn get(self, id: InterfaceId) -> Checked<&'b Interface> {
        self.interfaces.list[id.index()].as_ref().map_err(|reported| *reported)
    }

    /// The interface whose subnet has an address.
    pub fn link_to(self, vrf: VrfId, address: IpAddr) -> Option<InterfaceId> {
        self.interfaces_in(vrf).find(|(_, it)| is_on_link(&it.addresses, address)).map(|it| it.0)
    }

    /// Our subnets that overlap a range.
    pub fn links_within(self, vrf: VrfId, range: IpNet) -> Checked<Vec<RangeLink>> {
        let mut links = Vec::new();
        for (interface, settings) in self.interfaces_in(vrf) {
            for subnet in settings.addresses.iter().filter(|it| !is_link_local(it.addr())) {
                if range.contains(subnet) || subnet.contains(&range) {
                    let next_hops = self.next_hops(vrf, Some(interface), None)?;
                    links.push(RangeLink { subnet: *subnet, interface, next_hops });
                }
            }
        }
        Ok(links)
    }

    /// Our addresses that outlast any one link. The VTEPs count only if an interface leads to them.
    pub fn loopbacks(self, vrf: VrfId) -> Checked<Vec<IpAddr>> {
        if vrf == VrfId::UNDERLAY {
            let is_reached = self.interfaces_in(vrf).next().is_some();
            return Ok(self.router?.vteps().filter(|_| is_reached).collect());
        }
        Ok(self.vrf(vrf)?.routing.loopbacks.clone())
    }

    /// A routing table, unless one of them has a mistake.
    pub fn vrf(self, id: VrfId) -> Checked<&'b Vrf> {
        self.vrfs.list.as_ref().map(|list| &list[id.index()]).map_err(|reported| *reported)
    }

    /// Our routable addresses toward a neighbour: those of its link, or else those that go with
    /// the address that we call it from.
    pub fn next_hops(
        self,
        vrf: VrfId,
        link: Option<InterfaceId>,
        source: Option<IpAddr>,
    ) -> Checked<Vec<IpAddr>> {
        let Some(link) = link.or_else(|| self.link_to(vrf, source?)) else {
            return self.loopbacks(vrf);
        };
        let addresses = self.get(link)?.addresses.iter().map(IpNet::addr);
        Ok(addresses.filter(|address| !is_link_local(*address)).collect())
    }

    /// Whether we have any address of the same IP version in a table.
    pub fn has_address_like(self, vrf: VrfId, address: IpAddr) -> Checked<bool> {
        self.interfaces.sound?;
        let on_links = self.interfaces_in(vrf).flat_map(|(_, it)| &it.addresses).map(IpNet::addr);
        Ok(on_links.chain(self.loopbacks(vrf)?).any(|own| own.is_ipv4() == address.is_ipv4()))
    }

    /// Refuses a `bfd` key where no packet could cross the data plane.
    pub fn check_bfd(self, value: Value) -> Checked<()> {
        self.interfaces.sound?;
        if self.interfaces.list.is_empty() {
            let remedy = "remove it: BFD runs on our own ports, so use a short `hold-time` instead";
            return Err(value.refuse("needs an interface", remedy));
        }
        Ok(())
    }
}
