//! `[[bgp.neighbor]]`.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use plait_net::{InterfaceId, IpNet, VrfId, host_prefix, is_link_local};

use super::addresses::Addresses;
use super::bfd;
use super::bgp::{PORT, Timers, port};
use super::policy::Named;
use super::reach::Reach;
use super::route::network;
use super::router::asn;
use crate::read::{Checked, Claims, Keys, Table, Value, all};
use crate::{Bfd, Family, Neighbor, NeighborRange, Password, Policy};

/// The keys of the table.
pub const KEYS: Keys = &[
    "address",
    "interface",
    "range",
    "max-neighbors",
    "vrf",
    "asn",
    "families",
    "port",
    "source",
    "passive",
    "password",
    "hold-time",
    "connect-retry",
    "stale-time",
    "max-routes",
    "reflector-client",
    "ttl-security",
    "extended-messages",
    "bfd",
    "import",
    "export",
];
const FAMILIES: &[(&str, Family)] = &[
    ("evpn", Family::Evpn),
    ("ipv4-unicast", Family::Ipv4),
    ("ipv6-unicast", Family::Ipv6),
    ("vpnv4", Family::Vpnv4),
    ("vpnv6", Family::Vpnv6),
    ("rtc", Family::Rtc),
    ("ipv4", Family::Ipv4),
    ("ipv6", Family::Ipv6),
];
/// Linux's limit for a TCP MD5 key.
const MAX_PASSWORD: usize = 80;

/// What one table stands for.
pub enum Entry {
    /// A neighbour at an address, or on a link.
    One(Neighbor),
    /// Whoever connects from some addresses.
    Range(NeighborRange),
}

/// Where a neighbour is.
#[derive(Clone, Copy)]
struct Place {
    vrf: VrfId,
    /// For a range, its first address.
    address: IpAddr,
    interface: Option<InterfaceId>,
    range: Option<IpNet>,
}

/// Reads one table after another.
pub struct Reader<'a, 'b> {
    /// The rest of the router.
    pub reach: Reach<'a, 'b>,
    /// Our own addresses.
    pub addresses: &'b Addresses<'a>,
    /// From `[bgp]`.
    pub timers: Checked<Timers>,
    /// From `[bfd]`.
    pub bfd: Checked<Bfd>,
    /// Each `[policy.NAME]`.
    pub policies: Named<'a, Policy>,
    /// The addresses, links and ranges so far.
    pub taken: Claims<'a, (VrfId, Option<InterfaceId>, IpNet)>,
}

impl<'a> Reader<'a, '_> {
    /// Reads a table.
    pub fn entry(&mut self, table: &Table<'a>) -> Checked<Entry> {
        let place = self.place(table);
        let limit = table.or("max-neighbors", 256, |value| match place?.range {
            Some(_) => value.integer(1..=4096),
            None => Err(value.refuse("needs `range`", "remove it")),
        });
        let settings = self.settings(table, place)?;
        Ok(match place?.range {
            Some(prefix) => {
                let links = self.reach.links_within(settings.vrf, prefix)?;
                Entry::Range(NeighborRange { prefix, limit: limit?, settings, links })
            }
            None => Entry::One(settings),
        })
    }

    fn place(&mut self, table: &Table<'a>) -> Checked<Place> {
        let vrf = table.or("vrf", VrfId::UNDERLAY, |value| self.reach.vrfs.resolve(value))?;
        if let Some((range, value)) = table.optional("range", |it| Ok((network(it)?, it)))? {
            for key in ["address", "interface", "source", "port", "passive"] {
                table.forbid(key, "does not go with `range`", "remove it: we only wait for these");
            }
            if is_link_local(range.addr()) {
                return Err(value.refuse("is link-local", "name each link with `interface`"));
            }
            self.check_address(vrf, range.addr(), value)?;
            self.taken.claim((vrf, None, range), value, "has two neighbors", "remove one")?;
            let link = |end| self.reach.link_to(vrf, end);
            let interface = link(range.network()).filter(|it| link(range.broadcast()) == Some(*it));
            return Ok(Place { vrf, address: range.addr(), interface, range: Some(range) });
        }
        let link = table.optional("interface", |value| Ok((self.ipv6_link(value, vrf)?, value)))?;
        let interface = link.map(|(id, _)| id);
        let given = table.optional("address", |value| Ok((address(value, interface)?, value)))?;
        let (address, value) = given
            .or(link.map(|(_, value)| (Ipv6Addr::UNSPECIFIED.into(), value)))
            .ok_or_else(|| table.lacks("address", "add it, or `interface`, or `range`"))?;
        self.addresses.check_foreign(vrf, interface, address, value)?;
        if interface.is_none() {
            self.check_address(vrf, address, value)?;
        }
        let key = (vrf, interface, host_prefix(address));
        self.taken.claim(key, value, "has two neighbors", "remove one")?;
        let interface = interface.or_else(|| self.reach.link_to(vrf, address));
        Ok(Place { vrf, address, interface, range: None })
    }

    fn ipv6_link(&self, value: Value, vrf: VrfId) -> Checked<InterfaceId> {
        let id = self.reach.interface(value, Ok(vrf))?;
        let addresses = &self.reach.get(id)?.addresses;
        if !addresses.is_empty() && addresses.iter().all(|address| address.addr().is_ipv4()) {
            let remedy = "give the interface an IPv6 address, or addresses = \"link-local\"";
            return Err(value.refuse("has no IPv6", remedy));
        }
        Ok(id)
    }

    /// In the underlay, a session may also run over the host's own addresses.
    fn check_address(&self, vrf: VrfId, address: IpAddr, value: Value) -> Checked<()> {
        if vrf != VrfId::UNDERLAY && !self.reach.has_address_like(vrf, address)? {
            let remedy = "give the VRF an interface or a `loopback` of that IP version";
            return Err(value.refuse("cannot be reached from any address of ours", remedy));
        }
        Ok(())
    }

    fn settings(&self, table: &Table<'a>, place: Checked<Place>) -> Checked<Neighbor> {
        let asn = table.required("asn", "65000", |value| self.asn(value));
        let families = table.optional("families", |value| families(value, place));
        let families = families.and_then(|given| Ok(given.unwrap_or(place?.default_families())));
        let port = table.or("port", PORT, port);
        let source = table.optional("source", |value| source(value, place));
        let passive = table.or("passive", false, Value::boolean);
        let password = table.optional("password", |value| password(value, place));
        let timers = Timers::read(table, self.timers);
        let max_routes = table.or("max-routes", 8_000_000, |value| value.integer(1..=u32::MAX));
        let client = table.or("reflector-client", false, |value| self.client(value, asn, place));
        let ttl_security = table.optional("ttl-security", |value| value.integer(1..=254));
        let extended_messages = table.or("extended-messages", true, Value::boolean);
        let bfd = table.or("bfd", None, |value| match bfd::read(value, self.bfd)? {
            Some(timers) => self.reach.check_bfd(value).map(|()| Some(timers)),
            None => Ok(None),
        });
        let [import, export] = ["import", "export"]
            .map(|key| table.optional(key, |value| self.policy(value, &families)));

        let (place, timers) = (place?, timers?);
        let source = source?.or(self.default_source(place)?);
        Ok(Neighbor {
            address: place.address,
            vrf: place.vrf,
            interface: place.interface,
            zone: self.zone(place)?,
            port: port?,
            asn: asn?,
            families: families?,
            source,
            next_hops: self.reach.next_hops(place.vrf, place.interface, source)?,
            passive: passive? || place.range.is_some(),
            password: password?,
            hold_time: timers.hold_time,
            connect_retry: timers.connect_retry,
            max_routes: max_routes?,
            reflector_client: client?,
            ttl_security: ttl_security?,
            stale_time: timers.stale_time,
            extended_messages: extended_messages?,
            bfd: bfd?,
            import: import?,
            export: export?,
        })
    }

    fn asn(&self, value: Value) -> Checked<Option<u32>> {
        if value.is_keyword("external") {
            Ok(None)
        } else if value.is_keyword("internal") {
            Ok(Some(self.reach.router?.asn))
        } else {
            asn(value).map(Some)
        }
    }

    fn client(
        &self,
        value: Value,
        asn: Checked<Option<u32>>,
        place: Checked<Place>,
    ) -> Checked<bool> {
        if !value.boolean()? {
            Ok(false)
        } else if asn? != Some(self.reach.router?.asn) {
            Err(value.refuse("needs a neighbor in our AS", "remove it, and set `transit` in [bgp]"))
        } else if place?.vrf != VrfId::UNDERLAY {
            Err(value.refuse("does not go with `vrf`", "remove it: a CE gets all the VRF's routes"))
        } else {
            Ok(true)
        }
    }

    fn policy(&self, value: Value, families: &Checked<Vec<Family>>) -> Checked<Arc<Policy>> {
        if families.as_ref().is_ok_and(|list| !list.iter().any(|family| family.is_unicast())) {
            let remedy = "remove it, or add \"ipv4-unicast\" or \"ipv6-unicast\" to `families`";
            return Err(value.refuse("applies to unicast routes only", remedy));
        }
        self.policies.resolve(value)
    }

    fn zone(&self, place: Place) -> Checked<Option<String>> {
        Ok(match place.interface.filter(|_| place.is_link_local()) {
            Some(link) => Some(self.reach.get(link)?.name.clone()),
            None if place.vrf == VrfId::UNDERLAY => None,
            None => Some(self.reach.vrf(place.vrf)?.name.clone()),
        })
    }

    /// A session over several hops should outlive any one link, so it starts at a loopback.
    fn default_source(&self, place: Place) -> Checked<Option<IpAddr>> {
        if place.address.is_loopback() || place.interface.is_some() || place.range.is_some() {
            return Ok(None);
        }
        let loopbacks = self.reach.loopbacks(place.vrf)?;
        Ok(loopbacks.into_iter().find(|own| own.is_ipv4() == place.address.is_ipv4()))
    }
}

impl Place {
    fn is_link_local(self) -> bool {
        self.range.is_none() && (self.address.is_unspecified() || is_link_local(self.address))
    }

    fn default_families(self) -> Vec<Family> {
        match self.vrf {
            VrfId::UNDERLAY if self.is_link_local() => {
                vec![Family::Evpn, Family::Ipv4, Family::Ipv6]
            }
            VrfId::UNDERLAY => vec![Family::Evpn],
            _ => vec![Family::Ipv4, Family::Ipv6],
        }
    }
}

fn families(value: Value, place: Checked<Place>) -> Checked<Vec<Family>> {
    let mut families = all(value.items().map(|item| match item.keyword(FAMILIES)? {
        family if !family.is_unicast() && place?.vrf != VrfId::UNDERLAY => {
            Err(item.refuse("is not for a CE", "write \"ipv4-unicast\" or \"ipv6-unicast\""))
        }
        family => Ok(family),
    }))?;
    families.sort_unstable();
    families.dedup();
    match families[..] {
        [] => Err(value.refuse("is empty", "write [\"evpn\"]")),
        [Family::Rtc] => Err(value.refuse("has nothing to constrain", "add \"evpn\"")),
        _ => Ok(families),
    }
}

fn address(value: Value, interface: Option<InterfaceId>) -> Checked<IpAddr> {
    let address = value.address()?;
    match (address.is_ipv6() && is_link_local(address), interface) {
        (true, Some(_)) => Ok(address),
        (true, None) => {
            Err(value.refuse("is link-local", "add `interface`, or write one that can be routed"))
        }
        (false, Some(_)) => {
            Err(value.refuse("is not link-local IPv6", "remove it, or `interface`"))
        }
        (false, None) => endpoint(value),
    }
}

fn endpoint(value: Value) -> Checked<IpAddr> {
    match value.address()? {
        address if address.is_loopback() => Ok(address),
        _ => value.routable_address(),
    }
}

fn source(value: Value, place: Checked<Place>) -> Checked<IpAddr> {
    let source = endpoint(value)?;
    if place?.is_link_local() {
        return Err(value.refuse("does not go with `interface`", "remove it"));
    }
    if source.is_ipv4() != place?.address.is_ipv4() {
        let remedy = "write an address of the same IP version as `address`";
        return Err(value.refuse("is of the other IP version", remedy));
    }
    Ok(source)
}

fn password(value: Value, place: Checked<Place>) -> Checked<Password> {
    let text = value.text("the password")?;
    if !(1..=MAX_PASSWORD).contains(&text.len()) {
        return Err(value.refuse("is empty or too long", format!("use 1 to {MAX_PASSWORD} bytes")));
    }
    if place.is_ok_and(|place| place.range.is_none() && place.address.is_unspecified()) {
        return Err(value.refuse("needs the neighbor's address", "add its link-local `address`"));
    }
    Ok(Password(text.to_owned()))
}
