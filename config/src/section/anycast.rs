//! `anycast-vtep`, on segments and interfaces.

use std::collections::HashMap;
use std::net::IpAddr;

use plait_net::VrfId;

use super::addresses::Addresses;
use crate::read::{Checked, Table, Value};
use crate::{Attachment, Config, Election, Mode, Router};

const KEY: &str = "anycast-vtep";
const MAX_VTEPS: usize = 64;

/// The anycast VTEPs.
#[derive(Default)]
pub struct Anycast<'a> {
    /// Each with the first place that gives it.
    vteps: HashMap<IpAddr, Value<'a>>,
    /// Every place, by the name of its table.
    places: HashMap<(String, IpAddr), Value<'a>>,
}

impl<'a> Anycast<'a> {
    /// Reads the key from a table.
    pub fn read(&mut self, table: &Table<'a>, router: Checked<&Router>) -> Checked<Option<IpAddr>> {
        table.optional(KEY, |value| {
            let address = value.routable_address()?;
            if address.is_ipv6() != router?.vtep.is_ipv6() {
                let remedy = "write an address of the same IP version as the router's first `vtep`";
                return Err(value.refuse("is of the other IP version", remedy));
            }
            if self.vteps.len() == MAX_VTEPS && !self.vteps.contains_key(&address) {
                let remedy = format_args!("keep to {MAX_VTEPS}; the same PEs need only one");
                return Err(value.refuse("is one anycast VTEP too many", remedy));
            }
            self.vteps.entry(address).or_insert(value);
            self.places.insert((table.name.to_owned(), address), value);
            Ok(address)
        })
    }

    /// Refuses anycast for a VRF that has SRv6, which the draft leaves open (anycast multihoming 6).
    pub fn check_srv6(&mut self, config: &Config) {
        let interfaces = config.interfaces.iter().flat_map(|interface| {
            let segment = interface.segment.map(|id| &config.segments[id.index()]);
            let of_segment = segment.map(|it| (&it.name, it.anycast_vtep, interface.vrf));
            of_segment.into_iter().chain([(&interface.name, interface.anycast_vtep, interface.vrf)])
        });
        let ces = config.segments.iter().filter_map(|it| match it.attachment {
            Attachment::Ce { vrf, .. } => Some((&it.name, it.anycast_vtep, vrf)),
            _ => None,
        });
        for (name, vtep, vrf) in interfaces.chain(ces) {
            let vrf = &config.vrfs[vrf.index()];
            if let Some(vtep) = vtep.filter(|_| vrf.service.is_some_and(|it| it.sid().is_some()))
                && let Some(value) = self.places.remove(&(name.clone(), vtep))
            {
                let problem =
                    format_args!("is not specified for SRv6, which VRF `{}` has", vrf.name);
                value.refuse(problem, "remove it, or give the VRF another encapsulation");
            }
        }
    }

    /// Checks that none is an address of this PE alone, and notes them as ours.
    pub fn finish(&self, addresses: &mut Addresses<'a>) {
        for (&address, &value) in &self.vteps {
            match addresses.holder(VrfId::UNDERLAY, None, address) {
                Some(own) => {
                    _ = value.clash(
                        own,
                        "is an address of this PE alone",
                        "write one that only the group shares; it may never be a BGP next hop",
                    )
                }
                None => addresses.add_vtep(address, value),
            }
        }
    }
}

/// Refuses what an anycast segment may not have (anycast multihoming 7).
pub fn check_segment(table: &Table, mode: Checked<Mode>, election: Checked<Election>) {
    let Some(anycast) = table.get(KEY) else { return };
    let conflicts = [
        (
            "mode",
            mode.is_ok_and(|mode| mode != Mode::AllActive),
            "the underlay sends to every PE, so all must be active",
        ),
        (
            "ac-influenced",
            election.is_ok_and(|election| election.is_ac_influenced),
            "it needs the A-D per EVI routes, which an anycast segment does not send",
        ),
        ("weight", true, "the underlay shares the traffic, and knows no weights"),
    ];
    for (key, is_conflict, why) in conflicts {
        if let Some(value) = table.get(key).filter(|_| is_conflict) {
            let problem = format_args!("does not go with `{KEY}`: {why}");
            value.clash(anycast, problem, "remove one of the two");
        }
    }
}
