//! The keys, defaults and rules of each table, read in the order in which they refer to each other.

mod addresses;
mod bgp;
mod dataplane;
mod election;
mod esi;
mod interface;
mod lacp;
mod link;
mod rd;
mod route;
mod router;
mod segment;
mod timers;
mod vrf;

use crate::Config;
use crate::read::{Checked, Keys, Table, all};

/// The tables of the file.
pub const KEYS: Keys = &[
    "router",
    "dataplane",
    "port",
    "bundle",
    "interface",
    "vrf",
    "underlay",
    "segment",
    "route",
    "bgp",
    "evpn",
    "arp-nd",
    "icmp",
];

/// Reads every table, whatever is wrong with the others.
pub fn read(file: &Table) -> Checked<Config> {
    let mut addresses = addresses::Addresses::default();
    let router = router::read(file, &mut addresses);
    let router_ref = router.as_ref().map_err(|reported| *reported);
    let dataplane = dataplane::read(file);
    let mut links = link::read(file, router_ref);
    let vrfs = vrf::read(file, router_ref);
    let mut interfaces = interface::read(file, &links, &vrfs, &mut addresses);
    let segments = segment::read(file, router_ref, &mut links, &vrfs, &mut interfaces, &addresses);
    let routes = route::read(file, &vrfs, &interfaces, &addresses);
    let bgp = bgp::read(file, router_ref, &interfaces, &addresses);
    let (evpn, arp_nd, icmp) = (timers::evpn(file), timers::arp_nd(file), timers::icmp(file));
    Ok(Config {
        router: router?,
        dataplane: dataplane?,
        ports: links.ports?,
        links: all(links.list)?,
        interfaces: all(interfaces.list)?,
        vrfs: vrfs.list?,
        segments: segments?,
        routes: routes?,
        bgp: bgp?,
        evpn: evpn?,
        arp_nd: arp_nd?,
        icmp: icmp?,
    })
}
