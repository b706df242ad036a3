//! `plait explain`, as an operator reads it.

use plait_bgp::ExtendedCommunity;
use plait_lab::{Plait, Stream};
use plait_net::Esi;
use serde_json::Value;

use crate::aliasing::{ALL_ACTIVE, ESI, join};
use crate::far::paths;
use crate::site::{Ask, CONFIG, FAR, FAR_PREFIXES, HOST, Site, assert_says, rows};

#[track_caller]
pub fn assert_refused(plait: &Plait, command: &str, words: &str) {
    let output = plait.client(command);
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &[][..]));
    assert_says(&String::from_utf8_lossy(&output.stderr), &[words]);
}

#[test]
fn it_gives_the_chain_the_reasons_and_the_pe_that_each_flow_goes_to() {
    let Some(site) = Site::new(&[]) else { return };
    let vteps = [11, 12, 13].map(|number| site.vtep(number));
    let plait = site.start(CONFIG);
    let down = plait.printed("explain red 10.1.0.1");
    assert_says(
        &down,
        &["dropped: no route covers it", "192.0.2.254 on core0: the session is down"],
    );

    let session = site.session();
    let mut foreign = vteps[2].attributes(&[]);
    foreign.communities[0] = ExtendedCommunity::RouteTarget("65000:5001".parse().unwrap());
    session.announce(&foreign, [vteps[2].prefix("10.1.0.1/32", Esi::ZERO)]);
    session.announce(&vteps[2].attributes(&[]), FAR_PREFIXES.map(|it| vteps[2].prefix(it, ESI)));
    vteps[..2].iter().for_each(|vtep| join(&session, vtep, ALL_ACTIVE));
    FAR_PREFIXES.iter().for_each(|it| plait.wait_for_next_hops(it, &["192.0.2.11", "192.0.2.12"]));
    plait.wait_until_shown("neighbors", |shown| {
        let is_resolved = |host: &Value, pe: &str| host["address"] == pe && host["mac"].is_string();
        let hosts = rows(shown, "hosts");
        ["192.0.2.11", "192.0.2.12"].iter().all(|pe| hosts.iter().any(|it| is_resolved(it, pe)))
    });
    let text = plait.printed(
        "explain red 10.1.0.1 --from 198.51.100.2 --protocol tcp --sport 40000 --dport 443",
    );
    assert_says(
        &text,
        &[
            "10.1.0.1 in red: forwarded by the route 10.1.0.0/24",
            "it has route target 65000:5001, and red imports route target 65000:5000",
            "PE 192.0.2.12: 50%",
            "no IP A-D per ES route from 192.0.2.13",
            "50% tunnel to 192.0.2.11, vxlan 7011",
            "100% neighbour 192.0.2.11 on core0, port uplink",
            "uplink      core0, port uplink, to 192.0.2.1",
        ],
    );
    assert_refused(&plait, "explain blue 10.1.0.1", "This router has underlay, red");

    for (from, to) in HOST.into_iter().zip(FAR) {
        site.host.wait_for_ping(to);
        let mut wire = site.far.device("eth0").wire();
        Stream::between(&site.host, &site.far, to)
            .flows(12)
            .count(12)
            .start()
            .finish()
            .assert_perfect();
        let seen = wire
            .frames()
            .iter()
            .filter_map(|frame| crate::packets::Udp::in_frame(frame.bytes.get(50..)?));
        let port = seen.map(|udp| udp.destination.port()).next().unwrap();
        let paths = paths(&mut wire);
        assert_eq!(paths.len(), 12);
        for (source_port, vteps) in paths {
            let flow = format!("--from {from} --protocol udp --sport {source_port} --dport {port}");
            let answer: Value =
                serde_json::from_str(&plait.printed(&format!("explain red {to} {flow} --json")))
                    .unwrap();
            let tunnel =
                rows(&answer, "flow").iter().find(|step| step["step"] == "tunnel").unwrap();
            assert_eq!(vteps, [tunnel["destination"].as_str().unwrap().parse().unwrap()].into());
        }
    }
}
