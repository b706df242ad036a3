//! `[metrics]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::read::{Checked, Keys, Table};

const KEYS: Keys = &["address", "port"];

/// Where to serve metrics, if the file has the table.
pub fn read(file: &Table) -> Checked<Option<SocketAddr>> {
    let table = file.section("metrics", KEYS);
    let address =
        table.or("address", IpAddr::from(Ipv4Addr::LOCALHOST), |value| match value.address()? {
            address if address.is_multicast() || plait_net::is_link_local(address) => {
                Err(value
                    .refuse("cannot be listened on", "name one of this host, such as 127.0.0.1"))
            }
            address => Ok(address),
        });
    let port = table.or("port", 9179, |value| value.integer(1..=u16::MAX));
    let socket = SocketAddr::new(address?, port?);
    Ok(file.get("metrics").map(|_| socket))
}
