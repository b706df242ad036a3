//! A tenant reaches neither another VRF nor the underlay.

use std::net::{SocketAddr, TcpStream};

use plait_lab::PATIENCE;

use crate::packets::{
    CLOSED_PORT, IcmpError, NO_ROUTE, Udp, VXLAN_PORT, address, listen, provoke, receive,
    socket_for,
};
use crate::site::{CONFIG, FAR, GATEWAY, HOST, PE_MAC, Site, attach};

const VTEP: [&str; 2] = ["192.0.2.3", "2001:db8::3"];

/// A second tenant with the first one's addresses.
const BLUE: &str = r#"
[port.blue]
device = "linux:eth3"

[interface.blue0]
port = "blue"
vrf = "blue"
addresses = ["198.51.100.1/24", "2001:db8:100::1/64"]

[vrf.blue]
vni = 6000
route-targets = ["65000:6000"]
"#;

#[test]
fn two_tenants_use_one_subnet_and_tunnels_end_only_in_the_underlay() {
    let Some(site) = Site::new(&[]) else { return };
    let (vtep, blue) = (site.vtep(11), site.lab.node("blue"));
    let blue_link = attach(&site.lab, &site.pe, "eth3", &blue, HOST, GATEWAY);
    let plait = site.start(&format!("{CONFIG}{BLUE}"));
    let _session = site.reach_far_through(&vtep);

    for family in 0..2 {
        let unreachable = IcmpError::new(GATEWAY[family], NO_ROUTE[family]);
        assert_eq!(provoke(&blue_link.far, FAR[family], 64, 8), unreachable);

        let [at_red, at_blue] = [&site.host, &blue].map(|it| listen(it, HOST[family], CLOSED_PORT));
        let tunnel = |from, to: &str, vni, text: &str| {
            let inner = Udp::new(FAR[family], HOST[family], text.as_bytes());
            let target = (address(to), VXLAN_PORT);
            socket_for(from, to).send_to(&inner.in_vxlan(vni, PE_MAC), target).unwrap();
        };
        let refused = plait.counter("drops/no-listener");
        tunnel(&site.host, VTEP[family], 6000, "from red, to the VTEP");
        tunnel(&site.host, GATEWAY[family], 6000, "from red, to its gateway");
        plait.wait_for_counter("drops/no-listener", refused + 1);
        tunnel(&site.reflector, VTEP[family], 6000, "for blue");
        tunnel(&site.reflector, VTEP[family], 5000, "for red");

        assert_eq!(receive(&at_blue), b"for blue");
        assert_eq!(receive(&at_red), b"for red");
    }
}

#[test]
fn a_tenant_reaches_neither_the_underlay_nor_the_kernel() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let mut kernel = site.pe.device("core0").wire();

    for (family, reflector) in ["192.0.2.254", "2001:db8::254"].into_iter().enumerate() {
        let unreachable = IcmpError::new(GATEWAY[family], NO_ROUTE[family]);
        assert_eq!(provoke(&site.lan.far, reflector, 64, 8), unreachable);
        assert_eq!(provoke(&site.lan.far, VTEP[family], 64, 8), unreachable);
        for ours in [GATEWAY[family], VTEP[family]] {
            let bgp = SocketAddr::new(address(ours), 179);
            let error = site.host.enter(|| TcpStream::connect_timeout(&bgp, PATIENCE)).unwrap_err();
            assert_ne!(error.kind(), std::io::ErrorKind::TimedOut, "{bgp} says nothing");
        }

        // Nor does a tenant's packet get there from inside a tunnel.
        let at_kernel = listen(&site.pe, VTEP[family], CLOSED_PORT);
        let unrouted = plait.counter("drops/no-route");
        let inner = Udp::new(FAR[family], VTEP[family], b"from a tenant").in_vxlan(5000, PE_MAC);
        let sender = socket_for(&site.reflector, VTEP[family]);
        sender.send_to(&inner, (address(VTEP[family]), VXLAN_PORT)).unwrap();
        plait.wait_for_counter("drops/no-route", unrouted + 1);
        sender.send_to(b"from the underlay", at_kernel.local_addr().unwrap()).unwrap();
        assert_eq!(receive(&at_kernel), b"from the underlay");
    }
    let sources = [&[198, 51, 100, 2][..], &[0x20, 0x01, 0x0d, 0xb8, 0x01, 0x00]];
    let is_from_host = |frame: &Vec<u8>| {
        frame[26..].starts_with(sources[0]) || frame[22..].starts_with(sources[1])
    };
    assert!(!kernel.take().iter().any(is_from_host));
}
