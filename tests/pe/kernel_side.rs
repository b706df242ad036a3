//! What other programs on the PE may do with its TAPs.

use std::net::UdpSocket;

use plait_lab::{PATIENCE, wait_until};

use crate::packets::{listen, receive};
use crate::site::{CONFIG, Site};

#[test]
fn a_daemon_broadcasts_and_is_told_what_plait_undoes_or_cannot_follow() {
    let Some(site) = Site::new(&[]) else { return };
    let plait = site.start(&format!("{CONFIG}[underlay]\nkernel-routes = true"));
    site.reflector.wait_for_ping("192.0.2.3");
    let tap = site.pe.device("core0");
    let mac = tap.mac();
    tap.set("address 02:00:00:00:00:99");

    let receiver = listen(&site.reflector, "0.0.0.0", 520);
    let socket = site.pe.enter(|| UdpSocket::bind("192.0.2.3:0")).unwrap();
    socket.set_broadcast(true).unwrap();
    for destination in ["255.255.255.255", "192.0.2.255"] {
        socket.send_to(destination.as_bytes(), (destination, 520)).unwrap();
        assert_eq!(receive(&receiver), destination.as_bytes());
    }

    site.pe.sysctl("net.ipv4.nexthop_compat_mode", "0");
    site.pe.ip("nexthop add id 1 via 192.0.2.254 dev core0");
    site.pe.route("203.0.113.0/24 nhid 1");
    wait_until("the log names the remedy", PATIENCE, || plait.log().contains("compat_mode=1"));
    wait_until("the TAP has its address again", PATIENCE, || tap.mac() == mac);
    site.reflector.send_tcp(&site.pe, "192.0.2.3", 1000).unwrap();
}
