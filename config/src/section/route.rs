//! `[[route]]`.

use std::net::IpAddr;

use plait_net::{InterfaceId, IpNet, VrfId, is_link_local};

use super::addresses::Addresses;
use super::bfd;
use super::reach::Reach;
use crate::read::{Checked, Claims, Keys, Table, Value, all};
use crate::{Bfd, Route};

const KEYS: Keys = &["vrf", "prefix", "via", "interface", "blackhole", "bfd"];
const MAX_NEXT_HOPS: usize = 16;

struct Reader<'a, 'b> {
    reach: Reach<'a, 'b>,
    bfd: Checked<Bfd>,
    addresses: &'b Addresses<'a>,
    prefixes: Claims<'a, (VrfId, IpNet)>,
}

/// Reads the tables.
pub fn read<'a>(
    file: &Table<'a>,
    reach: Reach<'a, '_>,
    bfd: Checked<Bfd>,
    addresses: &Addresses<'a>,
) -> Checked<Vec<Route>> {
    let mut reader = Reader { reach, bfd, addresses, prefixes: Claims::default() };
    all(file.repeated("route", KEYS, usize::MAX).map(|table| reader.route(&table)))
}

impl<'a> Reader<'a, '_> {
    fn route(&mut self, table: &Table<'a>) -> Checked<Route> {
        let vrf = table.or("vrf", VrfId::UNDERLAY, |value| self.reach.vrfs.resolve(value));
        let prefix = table.required("prefix", "\"10.1.0.0/24\"", |value| {
            let prefix = network(value)?;
            let remedy = "keep one route, and list its next hops in `via`";
            self.prefixes.claim((vrf?, prefix), value, "has two routes in one VRF", remedy)?;
            Ok(prefix)
        });
        if table.or("blackhole", false, Value::boolean)? {
            for key in ["via", "interface", "bfd"] {
                table.forbid(key, "does not go with a blackhole", "remove it, or `blackhole`");
            }
            return Ok(Route {
                vrf: vrf?,
                prefix: prefix?,
                via: Vec::new(),
                interface: None,
                bfd: None,
            });
        }
        let interface = table.optional("interface", |value| self.reach.interface(value, vrf));
        let mut seen = Claims::default();
        let via = table.optional("via", |value| {
            value.list(1..=MAX_NEXT_HOPS, |item| {
                let address = next_hop(item, prefix, interface)?;
                seen.claim(address, item, "is listed twice", "list each next hop once")?;
                self.addresses.check_foreign(vrf?, interface?, address, item).map(|()| address)
            })
        })?;
        let mut via =
            via.ok_or_else(|| table.lacks("via", "add a next hop, or blackhole = true"))?;
        via.sort_unstable();
        let route = Route { vrf: vrf?, prefix: prefix?, via, interface: interface?, bfd: None };
        Ok(Route { bfd: table.or("bfd", None, |value| self.bfd(value, &route))?, ..route })
    }

    fn bfd(&self, value: Value, route: &Route) -> Checked<Option<Bfd>> {
        let Some(timers) = bfd::read(value, self.bfd)? else { return Ok(None) };
        self.reach.check_bfd(value)?;
        for &via in &route.via {
            let link = route.interface.or_else(|| self.reach.link_to(route.vrf, via));
            let sources = self.reach.next_hops(route.vrf, link, None)?;
            let has_link_local = link.is_some() && via.is_ipv6() && is_link_local(via);
            if !has_link_local && sources.iter().all(|source| source.is_ipv4() != via.is_ipv4()) {
                let remedy =
                    "give the VRF a `loopback`, or the router a `vtep`, of that IP version";
                return Err(
                    value.refuse(format_args!("has no address to reach {via} from"), remedy)
                );
            }
        }
        Ok(Some(timers))
    }
}

/// A prefix without host bits.
pub fn network(value: Value) -> Checked<IpNet> {
    let prefix = value.prefix()?;
    if prefix != prefix.trunc() {
        return Err(
            value.refuse("has host bits set", format!("did you mean `{}`?", prefix.trunc()))
        );
    }
    Ok(prefix)
}

fn next_hop(
    value: Value,
    prefix: Checked<IpNet>,
    interface: Checked<Option<InterfaceId>>,
) -> Checked<IpAddr> {
    let address = value.unicast(value.address()?)?;
    if prefix.is_ok_and(|prefix| prefix.addr().is_ipv4() != address.is_ipv4()) {
        let remedy = "write a next hop of the same IP version as `prefix`";
        return Err(value.refuse("is of the other IP version", remedy));
    }
    if is_link_local(address) && interface?.is_none() {
        return Err(value.refuse("is link-local", "add `interface` to say which link it is on"));
    }
    Ok(address)
}
