//! A network without sockets, DPDK or a clock.
//!
//! Everything about PE `n` follows from its number: see [`vtep`], [`routers_mac`] and [`label`].
//! It is either a real [`Pe`], or exists only in the routes that a scripted speaker sends.

mod bgp;
mod ce;
mod commands;
mod fabric;
pub mod frames;
mod pe;
mod routes;
mod traffic;
pub mod wires;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use plait_net::{Esi, Mac};

pub use self::bgp::address as bgp_address;
pub use self::ce::Ce;
pub use self::commands::command;
pub(crate) use self::commands::rows;
pub use self::fabric::{Fabric, Host};
pub use self::frames::{probe, tagged};
pub use self::pe::Pe;
pub use self::routes::*;
pub use self::traffic::{Fate, delivered, mpls, vxlan};

/// The PE that traffic enters.
pub const INGRESS: u8 = 9;
/// A PE that is reached through the `spare` port, and is lost when that is cut.
pub const FAR: u8 = 101;
pub const ES1: Esi = Esi([0, 1, 1, 1, 1, 1, 1, 1, 1, 1]);
pub const ES2: Esi = Esi([0, 2, 2, 2, 2, 2, 2, 2, 2, 2]);

/// The hosts of [`lag`].
pub const LAN_HOSTS: [&str; 2] = ["198.51.100.7", "2001:db8:100::7"];

/// The configuration that puts the `lan` port on [`ES1`], with these further keys.
pub fn lag(keys: &str) -> String {
    format!(
        r#"
        [segment.es1]
        port = "lan"
        esi = "{ES1}"
        {keys}
        [interface.lan0]
        port = "lan"
        vrf = "red"
        addresses = ["198.51.100.1/24", "2001:db8:100::1/64"]
        "#
    )
}

/// The configuration of a static route in the VRF `red`.
pub fn static_route(prefix: &str, via: &[&str]) -> String {
    format!("[[route]]\nvrf = 'red'\nprefix = '{prefix}'\nvia = {via:?}\n")
}

pub fn vtep(pe: u8) -> Ipv4Addr {
    if pe < FAR { [192, 0, 2, pe] } else { [198, 18, 0, pe] }.into()
}

pub fn routers_mac(pe: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, pe])
}

/// The VNI or MPLS label of the VRF `red`.
pub fn label(pe: u8) -> u32 {
    5000 + u32::from(pe)
}

/// A host's IPv4 and IPv6 addresses give the same one if they end alike.
pub fn host_mac(address: IpAddr) -> Mac {
    let last = match address {
        IpAddr::V4(v4) => v4.octets()[3],
        IpAddr::V6(v6) => v6.octets()[15],
    };
    Mac([2, 0xaa, 0, 0, 0, last])
}

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}
