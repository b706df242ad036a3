//! `[[route]]`.

use std::net::IpAddr;

use plait_net::{InterfaceId, IpNet, VrfId, is_link_local};

use super::addresses::Addresses;
use super::interface::Interfaces;
use super::vrf::Vrfs;
use crate::Route;
use crate::read::{Checked, Claims, Keys, Table, Value, all};

const KEYS: Keys = &["vrf", "prefix", "via", "interface", "blackhole"];
const MAX_NEXT_HOPS: usize = 16;

struct Reader<'a, 'b> {
    vrfs: &'b Vrfs<'a>,
    interfaces: &'b Interfaces<'a>,
    addresses: &'b Addresses<'a>,
    prefixes: Claims<'a, (VrfId, IpNet)>,
}

/// Reads the tables.
pub fn read<'a>(
    file: &Table<'a>,
    vrfs: &Vrfs<'a>,
    interfaces: &Interfaces<'a>,
    addresses: &Addresses<'a>,
) -> Checked<Vec<Route>> {
    let mut reader = Reader { vrfs, interfaces, addresses, prefixes: Claims::default() };
    all(file.repeated("route", KEYS, usize::MAX).map(|table| reader.route(&table)))
}

impl<'a> Reader<'a, '_> {
    fn route(&mut self, table: &Table<'a>) -> Checked<Route> {
        let vrf = table.or("vrf", VrfId::UNDERLAY, |value| self.vrfs.resolve(value));
        let prefix = table.required("prefix", "\"10.1.0.0/24\"", |value| {
            let prefix = network(value)?;
            let remedy = "keep one route, and list its next hops in `via`";
            self.prefixes.claim((vrf?, prefix), value, "has two routes in one VRF", remedy)?;
            Ok(prefix)
        });
        if table.or("blackhole", false, Value::boolean)? {
            for key in ["via", "interface"] {
                table.forbid(key, "does not go with a blackhole", "remove it, or `blackhole`");
            }
            return Ok(Route { vrf: vrf?, prefix: prefix?, via: Vec::new(), interface: None });
        }
        let interface = table.optional("interface", |value| self.interface(value, vrf));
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
        Ok(Route { vrf: vrf?, prefix: prefix?, via, interface: interface? })
    }

    fn interface(&self, value: Value, vrf: Checked<VrfId>) -> Checked<InterfaceId> {
        let id = InterfaceId(self.interfaces.names.resolve(value)?);
        let interface = self.interfaces.list[id.index()].as_ref().map_err(|reported| *reported)?;
        if interface.vrf != vrf? {
            return Err(value.refuse("is in another VRF", "give the route the interface's `vrf`"));
        }
        Ok(id)
    }
}

fn network(value: Value) -> Checked<IpNet> {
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
