//! `[bgp]` and `[[bgp.neighbor]]`.

use std::net::IpAddr;
use std::time::Duration;

use plait_net::VrfId;

use super::addresses::Addresses;
use super::interface::Interfaces;
use super::router::asn;
use crate::read::{Checked, Claims, Keys, Table, Value, all};
use crate::{Bgp, Neighbor, Password, Router};

const NEIGHBOR_KEYS: Keys = &[
    "address",
    "asn",
    "families",
    "port",
    "source",
    "passive",
    "password",
    "hold-time",
    "connect-retry",
    "max-routes",
];
const PORT: u16 = 179;
const MAX_NEIGHBORS: usize = 1024;
/// Linux's limit for a TCP MD5 key.
const MAX_PASSWORD: usize = 80;

struct Reader<'a, 'b> {
    addresses: &'b Addresses<'a>,
    /// The VTEPs, if an underlay interface makes them reachable.
    sources: Vec<IpAddr>,
    hold_time: Checked<Duration>,
    connect_retry: Checked<Duration>,
    neighbors: Claims<'a, IpAddr>,
}

/// Reads both kinds of table.
pub fn read<'a>(
    file: &Table<'a>,
    router: Checked<&Router>,
    interfaces: &Interfaces,
    addresses: &Addresses<'a>,
) -> Checked<Bgp> {
    let table = file.section("bgp", &["port", "hold-time", "connect-retry", "neighbor"]);
    let port = table.or("port", PORT, port);
    let has_underlay = interfaces.list.iter().flatten().any(|it| it.vrf == VrfId::UNDERLAY);
    let mut reader = Reader {
        addresses,
        sources: router.into_iter().filter(|_| has_underlay).flat_map(Router::vteps).collect(),
        hold_time: table.or("hold-time", Duration::from_secs(90), hold_time),
        connect_retry: table.or("connect-retry", Duration::from_secs(5), connect_retry),
        neighbors: Claims::default(),
    };
    let tables = table.repeated("bgp.neighbor", NEIGHBOR_KEYS, MAX_NEIGHBORS);
    let neighbors = all(tables.map(|table| reader.neighbor(&table)));
    Ok(Bgp { port: port?, neighbors: neighbors? })
}

impl<'a> Reader<'a, '_> {
    fn neighbor(&mut self, table: &Table<'a>) -> Checked<Neighbor> {
        let address = table.required("address", "\"192.0.2.254\"", |value| {
            let address = endpoint(value)?;
            self.addresses.check_foreign(VrfId::UNDERLAY, None, address, value)?;
            self.neighbors.claim(address, value, "has two neighbors", "remove one")?;
            Ok(address)
        });
        let asn = table.required("asn", "65000", asn);
        let families = table.optional("families", |value| match value.items().len() {
            0 => Err(value.refuse("is empty", "write [\"evpn\"]")),
            _ => all(value.items().map(|item| item.keyword(&[("evpn", ())]))),
        });
        let port = table.or("port", PORT, port);
        let source = table.optional("source", |value| source(value, address));
        let passive = table.or("passive", false, Value::boolean);
        let password = table.optional("password", password);
        let hold_time = table.optional("hold-time", hold_time);
        let connect_retry = table.optional("connect-retry", connect_retry);
        let max_routes = table.or("max-routes", 8_000_000, |value| value.integer(1..=u32::MAX));
        families?;
        Ok(Neighbor {
            address: address?,
            port: port?,
            asn: asn?,
            source: source?.or(self.default_source(address?)),
            passive: passive?,
            password: password?,
            hold_time: hold_time?.unwrap_or(self.hold_time?),
            connect_retry: connect_retry?.unwrap_or(self.connect_retry?),
            max_routes: max_routes?,
        })
    }

    /// A session over several hops should outlive any one uplink, so it starts at the VTEP.
    fn default_source(&self, neighbor: IpAddr) -> Option<IpAddr> {
        if neighbor.is_loopback() || self.addresses.is_connected_in_underlay(neighbor) {
            return None;
        }
        self.sources.iter().copied().find(|vtep| vtep.is_ipv4() == neighbor.is_ipv4())
    }
}

fn port(value: Value) -> Checked<u16> {
    value.integer(1..=u16::MAX)
}

fn endpoint(value: Value) -> Checked<IpAddr> {
    match value.address()? {
        address if address.is_loopback() => Ok(address),
        _ => value.routable_address(),
    }
}

fn source(value: Value, neighbor: Checked<IpAddr>) -> Checked<IpAddr> {
    let source = endpoint(value)?;
    if source.is_ipv4() != neighbor?.is_ipv4() {
        let remedy = "write an address of the same IP version as `address`";
        return Err(value.refuse("is of the other IP version", remedy));
    }
    Ok(source)
}

fn password(value: Value) -> Checked<Password> {
    let text = value.text("the password")?;
    if !(1..=MAX_PASSWORD).contains(&text.len()) {
        return Err(value.refuse("is empty or too long", format!("use 1 to {MAX_PASSWORD} bytes")));
    }
    Ok(Password(text.to_owned()))
}

/// RFC 4271 4.2.
fn hold_time(value: Value) -> Checked<Duration> {
    let seconds = value.seconds()?;
    if seconds == 0.0 || ((3.0..=65_535.0).contains(&seconds) && seconds.fract() == 0.0) {
        return Ok(Duration::from_secs(seconds as u64));
    }
    Err(value.refuse("is out of range", "write whole seconds from 3 to 65535, or 0 for no timer"))
}

fn connect_retry(value: Value) -> Checked<Duration> {
    value.duration(Duration::from_millis(10))
}
