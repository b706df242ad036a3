//! `anycast-vtep`, on segments and interfaces.

use std::collections::HashMap;
use std::net::IpAddr;

use plait_net::VrfId;

use super::addresses::Addresses;
use crate::read::{Checked, Table, Value};
use crate::{Election, Mode, Router};

const KEY: &str = "anycast-vtep";
const MAX_VTEPS: usize = 64;

/// The anycast VTEPs, each with the first place that gives it.
#[derive(Default)]
pub struct Anycast<'a>(HashMap<IpAddr, Value<'a>>);

impl<'a> Anycast<'a> {
    /// Reads the key from a table.
    pub fn read(&mut self, table: &Table<'a>, router: Checked<&Router>) -> Checked<Option<IpAddr>> {
        table.optional(KEY, |value| {
            let address = value.routable_address()?;
            if address.is_ipv6() != router?.vtep.is_ipv6() {
                let remedy = "write an address of the same IP version as the router's first `vtep`";
                return Err(value.refuse("is of the other IP version", remedy));
            }
            if self.0.len() == MAX_VTEPS && !self.0.contains_key(&address) {
                let remedy = format_args!("keep to {MAX_VTEPS}; the same PEs need only one");
                return Err(value.refuse("is one anycast VTEP too many", remedy));
            }
            self.0.entry(address).or_insert(value);
            Ok(address)
        })
    }

    /// Checks that none is an address of this PE alone, and notes them as ours.
    pub fn finish(self, addresses: &mut Addresses<'a>) {
        for (address, value) in self.0 {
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
