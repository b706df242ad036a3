//! The keys, defaults and rules of each table, read in the order in which they refer to each other.

mod addresses;
mod anycast;
mod bfd;
mod bgp;
mod bridge;
mod circuit;
mod dataplane;
mod election;
mod esi;
mod interface;
mod irb;
mod lacp;
mod link;
mod metrics;
mod multicast;
mod neighbor;
pub mod numbering;
mod policy;
mod rd;
mod reach;
mod route;
mod router;
mod segment;
mod srv6;
mod timers;
mod vrf;
mod vrf_routing;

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
    "bridge",
    "underlay",
    "segment",
    "route",
    "bgp",
    "policy",
    "prefix-list",
    "bfd",
    "evpn",
    "arp-nd",
    "icmp",
    "multicast",
    "drain",
    "metrics",
    "watchdog",
];

/// Reads every table, whatever is wrong with the others.
pub fn read(file: &Table) -> Checked<Config> {
    let mut addresses = addresses::Addresses::default();
    let router = router::read(file, &mut addresses);
    let router_ref = router.as_ref().map_err(|reported| *reported);
    let dataplane = dataplane::read(file);
    let mut links = link::read(file, router_ref);
    let mut vrfs = vrf::read(file, router_ref, &mut addresses);
    let mut bridges = bridge::read(file, router_ref, &links, &mut vrfs);
    let mut anycast = anycast::Anycast::default();
    let mut interfaces = interface::read(
        file,
        router_ref,
        &links,
        &vrfs,
        &mut bridges,
        &mut addresses,
        &mut anycast,
    );
    let users = (&mut interfaces, &mut bridges);
    let segments =
        segment::read(file, router_ref, &mut links, &vrfs, users, &addresses, &mut anycast);
    anycast.finish(&mut addresses);
    interfaces.check_ces();
    let reach = reach::Reach { router: router_ref, vrfs: &vrfs, interfaces: &interfaces };
    let bfd = bfd::defaults(file);
    let routes = route::read(file, reach, bfd, &addresses);
    let bgp = bgp::read(file, reach, bfd, &addresses);
    let (evpn, arp_nd, icmp) = (timers::evpn(file), timers::arp_nd(file), timers::icmp(file));
    let multicast = multicast::read(file);
    let (drain, watchdog) = (timers::drain(file), timers::watchdog(file));
    let metrics = metrics::read(file);
    let config = Config {
        router: router?,
        dataplane: dataplane?,
        ports: links.ports?,
        links: all(links.list)?,
        interfaces: all(interfaces.list)?,
        vrfs: vrfs.list?,
        bridges: bridges.list?,
        circuits: bridges.circuits.list,
        segments: segments?,
        routes: routes?,
        bgp: bgp?,
        evpn: evpn?,
        arp_nd: arp_nd?,
        icmp: icmp?,
        multicast: multicast?,
        drain: drain?,
        metrics: metrics?,
        watchdog: watchdog?,
    };
    interface::check_vrf_taps(&config, &interfaces.tables);
    anycast.check_srv6(&config);
    Ok(numbering::complete(config))
}
