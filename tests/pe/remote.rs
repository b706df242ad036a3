//! The reference configuration of a single-homed PE, as it is.

use std::time::{Duration, Instant};

use plait_lab::peers::Scripted;
use plait_lab::{Plait, Stream};

use crate::site::{FAR, FAR_PREFIXES, HOST, Site, reference};
use crate::threads::threads;

fn carries_traffic_both_ways(site: &Site, config: &str) -> (Plait, Scripted) {
    let vtep = site.vtep(11);
    let listening = Scripted::listen(&site.reflector, 65000, "192.0.2.254", "192.0.2.254");
    let plait = site.start(config);
    let session = listening.accept();
    session.wait_until("the table ends", |heard| heard.end_of_rib);
    session.wait_until("the subnet is advertised", |heard| {
        heard.routes.keys().any(|key| key.to_string().ends_with(" 198.51.100.0/24"))
    });
    assert!(plait.counter("punts/bgp") > 0, "BGP did not pass the workers");

    vtep.advertise(&session, &FAR_PREFIXES[..1]);
    site.host.wait_for_ping(FAR[0]);
    for (from, to, address) in [(&site.host, &site.far, FAR[0]), (&site.far, &site.host, HOST[0])] {
        Stream::between(from, to, address).count(200).start().finish().assert_perfect();
        from.send_tcp(to, address, 1000).unwrap();
    }
    (plait, session)
}

#[test]
fn it_forwards_and_then_rests() {
    let (Some(site), Some(config)) = (Site::new(&[]), reference("remote.toml")) else { return };
    let (plait, _session) = carries_traffic_both_ways(&site, &config);

    // A busy machine stretches the pause, which the bounds allow for.
    let sleeps = || threads(&plait).iter().map(|thread| thread.sleeps).sum::<u64>();
    let (start, slept, used) = (Instant::now(), sleeps(), plait.cpu_time());
    std::thread::sleep(Duration::from_secs(2));
    let (wakeups, used) = (sleeps() - slept, plait.cpu_time() - used);
    let pause = start.elapsed();
    assert!(wakeups < 100 * pause.as_secs(), "{wakeups} wake-ups in {pause:?}");
    assert!(used < pause / 10, "{used:?} of CPU in {pause:?}");
}

#[test]
fn its_devices_may_be_down_and_their_peers_may_have_offloads() {
    let (Some(site), Some(config)) = (Site::new(&[]), reference("remote.toml")) else { return };
    for link in [&site.uplink, &site.lan] {
        link.clone().with_offloads().near.cut();
    }
    for node in [&site.reflector, &site.far] {
        node.device("eth0").offloads(true);
    }
    let (plait, _session) = carries_traffic_both_ways(&site, &config);
    assert!(plait.counter("forwarding/checksum-finished") > 0);
}
