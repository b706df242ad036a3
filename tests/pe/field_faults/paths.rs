//! Paths that come and go.

use plait_lab::peers::Scripted;
use plait_lab::{Device, Stream};

use crate::far::{Vtep, assert_split, paths, split};
use crate::site::{Ask, CONFIG, FAR, FAR_PREFIXES, Site, edit, rows};

const SECOND_REFLECTOR: &str = "[[bgp.neighbor]]\naddress = \"2001:db8::254\"\nasn = 65000\n";

fn second_session(site: &Site) -> Scripted {
    Scripted::connect(&site.reflector, 65000, "192.0.2.253", "2001:db8::3")
}

fn flowing(site: &Site, address: &str) -> Stream {
    let mut stream = Stream::between(&site.host, &site.far, address).flows(64).rate(400).start();
    stream.warm_up();
    stream
}

#[test]
fn a_withdrawn_path_that_was_not_the_best_leaves_the_ecmp_set() {
    let Some(site) = Site::new(&[]) else { return };
    let vteps = [11, 12, 13].map(|number| site.vtep(number));
    let (plait, session) = (site.start(CONFIG), site.session());
    vteps.iter().for_each(|vtep| vtep.advertise(&session, &FAR_PREFIXES[..1]));
    plait.wait_for_next_hops(FAR_PREFIXES[0], &["192.0.2.11", "192.0.2.12", "192.0.2.13"]);
    assert_split(split(&site, FAR[0], &vteps), [33, 33, 33]);
    let next_hops = plait.counter("tables/next-hops");

    vteps[1].withdraw(&session, FAR_PREFIXES[0]);
    plait.wait_for_next_hops(FAR_PREFIXES[0], &["192.0.2.11", "192.0.2.13"]);
    assert_split(split(&site, FAR[0], &vteps), [50, 0, 50]);
    plait.wait_until_shown("counters", |it| it["tables"]["next-hops"].as_u64() < Some(next_hops));
    assert!(!plait.show("bgp").to_string().contains("192.0.2.12"));
}

#[test]
fn resetting_either_of_two_reflectors_changes_no_flow() {
    let Some(site) = Site::new(&[]) else { return };
    let vteps = [11, 12].map(|number| site.vtep(number));
    let plait = site.start(&format!("{CONFIG}{SECOND_REFLECTOR}"));
    let reflect = |session: Scripted| {
        vteps.iter().for_each(|vtep| vtep.advertise(&session, &FAR_PREFIXES[..1]));
        session
    };
    let wait_for_paths = |count| {
        plait.wait_until_shown("bgp", |shown| {
            let paths = rows(shown, "paths").iter();
            paths.filter(|path| path["prefix"] == FAR_PREFIXES[0]).count() == count
        })
    };
    let (first, second) = (reflect(site.session()), reflect(second_session(&site)));
    wait_for_paths(4);
    let stream = flowing(&site, FAR[0]);
    let mut wire = site.far.device("eth0").wire();
    stream.wait_until_every_flow_delivers();

    first.close();
    wait_for_paths(2);
    stream.wait_until_every_flow_delivers();
    let _first = reflect(site.session());
    wait_for_paths(4);
    second.close();
    wait_for_paths(2);
    stream.wait_until_every_flow_delivers();

    stream.stop().assert_perfect();
    let paths = paths(&mut wire);
    assert!(paths.len() == 64 && paths.values().all(|taken| taken.len() == 1), "{paths:?}");
}

#[test]
fn tunnels_leave_an_underlay_path_that_is_cut() {
    let Some(site) = Site::new(&[]) else { return };
    let links = [0, 1].map(|n| {
        let link = site.lab.link(&site.far, &format!("pe{n}"), &site.pe, &format!("up{n}")).near;
        link.set("mtu 1600").address(&format!("10.254.{n}.0/31"));
        link
    });
    site.far.device("lo").address("10.255.0.11/32");
    let vtep = Vtep::new(&site.far, 11, "10.255.0.11", "192.0.2.3");
    let plait = site.start(&format!(
        r#"{}
        [interface]
        core1 = {{ port = "up0", addresses = "10.254.0.1/31", mtu = 1600 }}
        core2 = {{ port = "up1", addresses = "10.254.1.1/31", mtu = 1600 }}
        [[route]]
        prefix = "10.255.0.0/24"
        via = ["10.254.0.0", "10.254.1.0"]
        "#,
        edit(CONFIG, "[port]", "[port]\nup0.device = \"linux:up0\"\nup1.device = \"linux:up1\"")
    ));
    let session = site.session();
    vtep.advertise(&session, &FAR_PREFIXES);
    let mut stream = flowing(&site, FAR[0]);
    let assert_carried_by = |stream: &mut Stream, used: &[&Device]| {
        stream.warm_up();
        let before: Vec<_> = used.iter().map(|link| link.counters()).collect();
        stream.wait_for_packets(256);
        stream.report().assert_perfect();
        for (link, before) in used.iter().zip(before) {
            assert!((link.counters() - before).received > 32, "{link} is not in use");
        }
    };

    for (cut, other) in [(&links[0], &links[1]), (&links[1], &links[0])] {
        plait.wait_for_next_hops("10.255.0.0/24", &["10.254.0.0", "10.254.1.0"]);
        assert_carried_by(&mut stream, &[cut, other]);
        cut.cut();
        assert_carried_by(&mut stream, &[other]);
        cut.restore();
    }
}

#[test]
fn a_next_hop_that_two_families_share_lives_until_its_last_user_goes() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(&format!("{CONFIG}{SECOND_REFLECTOR}"));
    let (first, second) = (site.session(), second_session(&site));
    let [ipv4, ipv6] = FAR_PREFIXES;
    vtep.advertise(&first, &[ipv4]);
    vtep.advertise(&second, &[ipv6]);
    site.host.wait_for_ping(FAR[0]);
    let stream = flowing(&site, FAR[1]);

    first.close();
    plait.wait_for_next_hops(ipv4, &[]);
    stream.wait_until_every_flow_delivers();
    let first = site.session();
    vtep.advertise(&first, &[ipv4]);
    site.host.wait_for_ping(FAR[0]);
    stream.stop().assert_perfect();

    let (stream, next_hops) = (flowing(&site, FAR[0]), plait.counter("tables/next-hops"));
    vtep.withdraw(&second, ipv6);
    plait.wait_for_next_hops(ipv6, &[]);
    stream.wait_until_every_flow_delivers();
    stream.stop().assert_perfect();

    vtep.withdraw(&first, ipv4);
    plait.wait_until_shown("counters", |it| it["tables"]["next-hops"].as_u64() < Some(next_hops));
}
