//! Offloads, MTUs and the room that a tunnel takes.

use plait_lab::tshark::Capture;
use plait_lab::{PATIENCE, Plait, wait_until};

use crate::packets::{
    CLOSED_PORT, IcmpError, TOO_BIG, address, listen, provoke, receive, socket_for,
};
use crate::site::{Ask, CONFIG, FAR, GATEWAY, Site, assert_says, edit, rows};

/// The IP and UDP headers of each family.
const HEADERS: [usize; 2] = [28, 48];

/// Follows the log's advice, if the PE has no remedy of its own.
fn assert_tcp_recovers_from_oversize_segments(site: &Site, plait: &Plait) {
    site.host.send_tcp(&site.far, FAR[0], 10_000).unwrap();
    plait.wait_for_log("dropping frames above the MTU");
    assert_says(&plait.log(), &["WARN", "eth2"]);
    if plait.log().contains("ethtool -K") {
        site.lan.far.offloads(false);
    }
    let oversize = plait.counter("drops/oversize");
    FAR.iter().for_each(|address| site.host.send_tcp(&site.far, address, 500_000).unwrap());
    assert_eq!(plait.counter("drops/oversize"), oversize);
}

#[test]
fn tcp_works_with_default_offloads_and_the_host_gets_them_back() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let features = || site.host.run("ethtool", &["-k", "eth0"]);
    site.lan.far.offloads(true);
    let found = features();
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);

    assert_tcp_recovers_from_oversize_segments(&site, &plait);
    plait.kill();
    if !plait.log().contains("ethtool -K") {
        wait_until("the host has its offloads", PATIENCE, || features() == found);
    }
    assert!(!site.pe.ip("link show eth2").contains("xdp"));
}

#[test]
fn offloads_that_the_pe_cannot_stop_are_diagnosed() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    site.lan.near.set("down").set("name lower");
    site.pe.device("lower").silence().set("up");
    site.pe.ip("link add eth2 link lower type macvlan mode passthru");
    site.lan.far.offloads(true);
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);

    assert_tcp_recovers_from_oversize_segments(&site, &plait);
    assert_says(&plait.log(), &["ethtool -K", "tso off"]);
}

#[test]
fn a_frame_at_the_mtu_passes_with_software_checksums_and_one_more_byte_is_counted() {
    let Some(site) = Site::new(&["tshark"]) else { return };
    let vtep = site.ipv6_vtep(11);
    site.lan.far.set("mtu 1501");
    let plait = site.start(CONFIG);
    let _session = site.reach_far_through(&vtep);
    let mut wire = site.uplink.far.wire();

    for (far, headers) in FAR.into_iter().zip(HEADERS) {
        let (sender, receiver) = (socket_for(&site.host, far), listen(&site.far, far, CLOSED_PORT));
        for size in [1501, 1500] {
            sender.send_to(&vec![7; size - headers], (address(far), CLOSED_PORT)).unwrap();
        }
        assert_eq!(receive(&receiver).len(), 1500 - headers);
    }
    assert_eq!(plait.counter("drops/oversize"), 2);
    let shown = plait.show("interfaces");
    let lan = rows(&shown, "interfaces").iter().find(|it| it["name"] == "red0").unwrap();
    assert_eq!(lan["counters"]["oversize"], 2);
    Capture::of(&mut wire).assert_well_formed("frame.len == 1584 && udp.checksum.status#1 == 1");
}

#[test]
fn a_1500_byte_underlay_gives_icmp_and_no_outer_fragments() {
    let Some(site) = Site::new(&["tshark"]) else { return };
    let plait = site.start(&edit(CONFIG, "mtu = 1600", "mtu = 1500"));
    let mut wire = site.uplink.far.wire();
    let forget_path_mtus =
        || ["-4", "-6"].map(|it| site.host.ip(&format!("{it} route flush cache")));

    // VXLAN takes 50 bytes over IPv4, and 70 over IPv6.
    for (number, make, mtu) in
        [(11, Site::vtep as fn(_, _) -> _, 1450), (12, Site::ipv6_vtep, 1430)]
    {
        let session = site.reach_far_through(&make(&site, number));
        for (family, too_big) in TOO_BIG.into_iter().enumerate() {
            forget_path_mtus();
            let error = provoke(&site.lan.far, FAR[family], 64, 1500 - HEADERS[family]);
            assert_eq!(error, IcmpError { word: mtu, ..IcmpError::new(GATEWAY[family], too_big) });

            forget_path_mtus();
            site.host.send_tcp(&site.far, FAR[family], 100_000).unwrap();
            let route = site.host.ip(&format!("route get {}", FAR[family]));
            assert_says(&route, &[&format!("mtu {mtu}")]);
        }
        session.close();
        plait.wait_for_sessions(0);
    }
    assert!(plait.counter("drops/too-big") >= 8);
    let capture = Capture::of(&mut wire);
    assert!(capture.count("vxlan && frame.len == 1514") > 0);
    let faulty = "frame.len > 1514 || ip.flags.mf == 1 || ip.frag_offset > 0 || ipv6.fraghdr";
    assert_eq!(capture.count(faulty), 0);
}
