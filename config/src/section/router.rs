//! `[router]`.

use std::net::{IpAddr, Ipv4Addr};

use plait_net::{Mac, is_link_local, is_unicast};

use super::addresses::Addresses;
use super::srv6;
use crate::Router;
use crate::read::{Checked, Table, Value};

/// Stands in for a four-byte AS number (RFC 6793 9).
const AS_TRANS: u32 = 23456;

/// Reads the table, and notes the VTEPs as our own addresses.
pub fn read<'a>(file: &Table<'a>, addresses: &mut Addresses<'a>) -> Checked<Router> {
    if file.get("router").is_none() {
        return Err(file.lacks("router", "add a [router] table with `id` and `asn`"));
    }
    let table = file.section("router", &["id", "asn", "vtep", "mac", "locator"]);
    let id = table.required("id", "\"192.0.2.1\"", |value| Ok((router_id(value)?, value)));
    let asn = table.required("asn", "65000", asn);
    let mac = table.optional("mac", Value::mac);
    let vteps = match table.optional("vtep", Value::address_of_each_version)? {
        Some(vteps) => vteps,
        None => vec![id.and_then(id_as_vtep)?],
    };
    vteps.iter().for_each(|(vtep, value)| addresses.add_vtep(*vtep, *value));
    let own: Vec<_> = vteps.iter().map(|(vtep, _)| *vtep).collect();
    let locator = table.optional("locator", |value| srv6::locator(value, &own));
    let (id, _) = id?;
    let [a, b, c, d] = id.octets();
    Ok(Router {
        id,
        asn: asn?,
        vtep: vteps[0].0,
        second_vtep: vteps.get(1).map(|(vtep, _)| *vtep),
        mac: mac?.unwrap_or(Mac([0x02, 0x00, a, b, c, d])),
        is_mac_given: mac?.is_some(),
        locator: locator?,
    })
}

/// A BGP identifier.
pub fn router_id(value: Value) -> Checked<Ipv4Addr> {
    let id: Ipv4Addr = value.spelled("an IPv4 address, such as 192.0.2.1")?;
    if id.is_unspecified() {
        return Err(value.refuse("is zero", "write an IPv4 address of the router"));
    }
    Ok(id)
}

fn id_as_vtep((id, value): (Ipv4Addr, Value)) -> Checked<(IpAddr, Value)> {
    if !is_unicast(id.into()) || is_link_local(id.into()) {
        return Err(value.refuse("cannot serve as the VTEP", "set `vtep` to a routable address"));
    }
    Ok((id.into(), value))
}

/// An AS number that a speaker can have.
pub fn asn(value: Value) -> Checked<u32> {
    match value.integer(1..=u32::MAX - 1)? {
        AS_TRANS => Err(value.refuse("is reserved as AS_TRANS", "write the real AS number")),
        asn => Ok(asn),
    }
}
