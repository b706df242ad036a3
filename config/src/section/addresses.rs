//! The router's own addresses and subnets in each VRF.

use std::collections::HashMap;
use std::net::IpAddr;

use plait_net::{InterfaceId, IpNet, VrfId, is_link_local};

use crate::read::{Checked, Claims, Value};

/// Where an address has meaning: in a VRF, or on one interface if it is link-local.
type Scoped = (VrfId, Option<InterfaceId>, IpAddr);

fn scoped(vrf: VrfId, interface: Option<InterfaceId>, address: IpAddr) -> Scoped {
    (vrf, interface.filter(|_| is_link_local(address)), address)
}

/// Every address that is ours.
#[derive(Default)]
pub struct Addresses<'a> {
    vteps: HashMap<IpAddr, Value<'a>>,
    assigned: Claims<'a, Scoped>,
    subnets: Vec<Subnet<'a>>,
}

#[derive(Clone, Copy)]
struct Subnet<'a> {
    vrf: VrfId,
    prefix: IpNet,
    interface: InterfaceId,
    value: Value<'a>,
}

impl<'a> Addresses<'a> {
    /// Notes a VTEP, which an interface may have too.
    pub fn add_vtep(&mut self, address: IpAddr, value: Value<'a>) {
        self.vteps.insert(address, value);
    }

    /// Notes an address of a VRF that is on no link.
    pub fn add_loopback(&mut self, vrf: VrfId, address: IpAddr, value: Value<'a>) -> Checked<()> {
        self.assigned.claim(
            (vrf, None, address),
            value,
            "is used twice in one VRF",
            "change or remove one",
        )
    }

    /// Notes an address of an interface.
    pub fn assign(
        &mut self,
        vrf: VrfId,
        interface: InterfaceId,
        address: IpNet,
        value: Value<'a>,
    ) -> Checked<()> {
        let key = scoped(vrf, Some(interface), address.addr());
        self.assigned.claim(key, value, "is used twice in one VRF", "change or remove one")?;
        if !is_link_local(address.addr()) {
            self.subnets.push(Subnet { vrf, prefix: address.trunc(), interface, value });
        }
        Ok(())
    }

    /// Reports subnets that overlap on different interfaces of a VRF.
    pub fn check_overlaps(&mut self) {
        // In this order, all that a subnet contains follows it directly.
        self.subnets.sort_by_key(|each| (each.vrf, each.prefix.addr(), each.prefix.prefix_len()));
        let mut widest: Option<Subnet> = None;
        for subnet in &self.subnets {
            match widest
                .filter(|wide| wide.vrf == subnet.vrf && wide.prefix.contains(&subnet.prefix))
            {
                None => widest = Some(*subnet),
                Some(wide) if wide.interface == subnet.interface => {}
                Some(wide) => {
                    let problem = format_args!("overlaps {} on another interface", wide.prefix);
                    subnet.value.clash(wide.value, problem, "use another subnet, or another VRF");
                }
            }
        }
    }

    /// Checks that an address, which `value` gives for some other machine, is not ours.
    pub fn check_foreign(
        &self,
        vrf: VrfId,
        interface: Option<InterfaceId>,
        address: IpAddr,
        value: Value,
    ) -> Checked<()> {
        match self.holder(vrf, interface, address) {
            Some(own) => Err(value.clash(own, "is our own address", "write that of the other end")),
            None => Ok(()),
        }
    }

    /// Where an address is given as ours, if it is.
    pub fn holder(
        &self,
        vrf: VrfId,
        interface: Option<InterfaceId>,
        address: IpAddr,
    ) -> Option<Value<'a>> {
        let vtep = self.vteps.get(&address).copied().filter(|_| vrf == VrfId::UNDERLAY);
        self.assigned.holder(&scoped(vrf, interface, address)).or(vtep)
    }
}
