//! The same network without anycast: flooding, aliasing and a flapping link.

use plait_lab::peers::Ovs;
use plait_lab::{Lab, Wire, rows};

use crate::clos::{Clos, Plan, VLANS};
use crate::traffic::Streams;

const EXPERIMENTAL: [u8; 2] = [0x88, 0xb5];

/// TS1's switch broadcasts through the non-DF and then through the DF. Frames keep their order, so
/// once the last has come everywhere, no copy of the others is still to come.
fn assert_broadcasts_arrive_once(clos: &Clos) {
    let mut own = clos.ces[0].links.each_ref().map(|link| link.near.wire());
    let mut others = [1, 2].map(|host| clos.hosts[host].device("eth0").wire());
    let number = |frame: &[u8]| {
        frame
            .windows(3)
            .find(|it| it[..2] == EXPERIMENTAL && frame[6..9] == [2, 7, 7])
            .map(|it| it[2])
    };
    let numbers = |wire: &mut Wire| -> Vec<u8> {
        wire.frames()
            .iter()
            .filter(|frame| !frame.outgoing)
            .filter_map(|frame| number(&frame.bytes))
            .collect()
    };
    for (nth, leaf) in (0..).zip([1, 0, 1, 0]) {
        own[leaf].send(
            &[&[0xff; 6][..], &[2, 7, 7, 0, 0, 1], &[0x81, 0, 0, 10], &EXPERIMENTAL, &[nth; 46]]
                .concat(),
        );
        others
            .iter_mut()
            .for_each(|wire| _ = wire.expect("a broadcast", |frame| number(frame) == Some(nth)));
    }
    clos.hosts[2].wait_for_ping("172.16.1.1");
    assert_eq!(others.each_mut().map(numbers), [[0, 1, 2, 3]; 2]);
    assert_eq!(own.each_mut().map(numbers), [[0; 0]; 2]);
}

fn story(plan: Plan) {
    let Some(lab) = Lab::for_test(&Ovs::PROGRAMS) else { return };
    let clos = Clos::build(&lab, plan);
    // Beside the 8 of anycast, each leaf has one for each VLAN and one for its VRF, on each segment.
    assert_eq!(clos.auto_discovery_routes(), 8 + 2 * 2 * (VLANS + 1));
    assert_broadcasts_arrive_once(&clos);

    let mut streams = Streams::start(&clos);
    streams.assert_recovered("nothing has failed");
    let (link, mac) = (&clos.ces[0].links[0].near, clos.hosts[0].device("eth0").mac().to_string());
    link.cut();
    streams.assert_recovered("a link was cut");
    link.restore();
    clos.wait_until_settled();
    let before = link.counters();
    streams.assert_recovered("it came back");
    assert!((link.counters() - before).received > 30);
    let shown = clos.leaves[0].show("macs");
    let row = rows(&shown, "macs").iter().find(|row| row["mac"] == mac).unwrap();
    assert_eq!(
        (&row["next_hops"][0]["interface"], &row["sequence"]),
        (&"ts1.10".into(), &0.into())
    );

    for (topic, word) in [("bridges", "non-df"), ("macs", mac.as_str()), ("interfaces", "ts2.29")] {
        let table = clos.leaves[1].client(&format!("show {topic}")).stdout;
        assert!(String::from_utf8(table).unwrap().contains(word), "{topic}");
    }
}

#[test]
fn vxlan_over_ipv4() {
    story(Plan { is_anycast: false, is_mpls_over_ipv6: false });
}

#[test]
fn mpls_over_ipv6() {
    story(Plan { is_anycast: false, is_mpls_over_ipv6: true });
}
