//! The router's `locator`, and the `function` and `behavior` of a VRF.

use plait_net::{Behavior, IpNet, Locator, Service, is_link_local, is_unicast};

use crate::Router;
use crate::read::{Checked, Claims, Table, Value};

const BEHAVIORS: &[(&str, Behavior)] =
    &[("end.dt46", Behavior::Dt46), ("end.dt4", Behavior::Dt4), ("end.dt6", Behavior::Dt6)];

/// Reads the key. Other PEs know the source of our packets by our next hop, so that must be IPv6.
pub fn locator(value: Value, vteps: &[std::net::IpAddr]) -> Checked<Locator> {
    let prefix = value.prefix()?;
    let locator = match prefix {
        IpNet::V6(v6) if is_unicast(prefix.addr()) && !is_link_local(prefix.addr()) => {
            Locator::new(v6)
        }
        _ => None,
    };
    let remedy = "write a routable IPv6 prefix of 32 to 112 bits in whole bytes, without host bits";
    let locator = locator.ok_or_else(|| value.refuse("cannot hold SIDs", remedy))?;
    if !vteps[0].is_ipv6() {
        return Err(value.refuse("needs an IPv6 next hop", "make the first `vtep` an IPv6 address"));
    }
    if vteps.iter().any(|vtep| locator.contains(*vtep)) {
        return Err(value.refuse("holds the `vtep`", "choose a prefix that is for SIDs alone"));
    }
    Ok(locator)
}

/// The SID of a VRF.
pub fn service<'a>(
    table: &Table<'a>,
    router: Checked<&Router>,
    services: &mut Claims<'a, Service>,
) -> Checked<Service> {
    if let Some(value) = table.get("vni").or(table.get("label")) {
        return Err(value.refuse("does not go with srv6", "use `function` alone"));
    }
    let behavior = table.or("behavior", Behavior::Dt46, |value| value.keyword(BEHAVIORS));
    table.required("function", "100", |value| {
        let function = value.integer(1..=u16::MAX)?;
        let remedy = "add locator = \"fd00:0:1::/48\" to [router]";
        let locator = router?.locator.ok_or_else(|| value.refuse("needs a locator", remedy))?;
        let any = Service::Srv6(locator.sid(function, Behavior::Dt46));
        services.claim(any, value, "is used twice", "give each VRF its own")?;
        Ok(Service::Srv6(locator.sid(function, behavior?)))
    })
}

/// Refuses those keys in a VRF that has another encapsulation.
pub fn forbid(table: &Table) -> Checked<()> {
    match table.get("function").or(table.get("behavior")) {
        Some(value) => {
            Err(value.refuse("is for SRv6", "set encapsulation = \"srv6\", or remove this"))
        }
        None => Ok(()),
    }
}
