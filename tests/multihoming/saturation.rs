//! LACP on an idle link, and on one that brings more than the PE can take.

use std::thread;
use std::time::{Duration, Instant};

use plait_lab::peers::Lag;
use plait_lab::{PATIENCE, Wire, wait_until};

use crate::frames::{arp_request, datagram};
use crate::observe;
use crate::topology::{FAR, MEMBERS, NEAR, Network, Plan};

/// The CE gives a member up when it has heard nothing for three periods.
const SHORT_TIMEOUT: Duration = Duration::from_secs(3);
const FLOOD: Duration = Duration::from_secs(10);
const MOST_FRAMES: usize = 20_000_000;

/// When the PE's LACPDUs came, and the actor state in each.
fn lacpdus(wire: &mut Wire) -> Vec<(Duration, u8)> {
    let incoming = wire.frames().iter().filter(|frame| !frame.outgoing);
    let lacp = incoming.filter(|frame| frame.bytes[12..15] == [0x88, 0x09, 1]);
    lacp.map(|frame| (frame.time, frame.bytes[32])).collect()
}

/// Sends data, ARP requests, expiring packets and a scan as fast as it can. The wire does not record
/// them.
fn flood(wire: &Wire) {
    let ([host, _], [gateway, _], [far, _]) =
        (NEAR.addresses(9), NEAR.addresses(1), FAR.addresses(2));
    let mut frames = vec![datagram(&[10], &host, &far, 64); 6];
    frames.extend([arp_request(&[10], &host, &gateway), datagram(&[10], &host, &far, 1)]);
    let scan = (100..250).map(|number| datagram(&[10], &host, &NEAR.addresses(number)[0], 64));
    let frames: Vec<_> = scan.flat_map(|probe| frames.iter().cloned().chain([probe])).collect();
    let start = Instant::now();
    let frames = frames.iter().cycle().take(MOST_FRAMES).take_while(|_| start.elapsed() < FLOOD);
    frames.for_each(|frame| wire.send(frame));
}

#[test]
fn lacpdus_keep_coming_when_idle_and_under_a_flood() {
    let Some(lab) = observe::lab(&[]) else { return };
    let network = Network::build(&lab, Plan::new("all-active", Lag::LacpFast));
    let (pe, mut wire) = (&network.pes[0], network.ce.links[0].near.wire());
    let wait_for_more = |wire: &mut Wire| {
        let goal = lacpdus(wire).len() + 3;
        wait_until("LACPDUs come", PATIENCE, || lacpdus(wire).len() >= goal);
    };
    wait_for_more(&mut wire);
    let lost_sessions = || pe.log().matches("is down").count();
    let lost_before = lost_sessions();
    thread::scope(|scope| {
        let flood = scope.spawn(|| flood(&wire));
        while !flood.is_finished() {
            assert_eq!(network.ce.ovs.active_members(), MEMBERS[..2]);
            thread::sleep(Duration::from_millis(200));
        }
    });
    wait_for_more(&mut wire);

    assert!(pe.counter("punts/arp-nd") > 1000 && pe.counter("icmp/rate-limited") > 0);
    let lacpdus = lacpdus(&mut wire);
    // Active, fast, aggregating, in sync, collecting and distributing, and not expired.
    assert!(lacpdus.iter().all(|(_, state)| *state == 0x3f), "{lacpdus:?}");
    assert!(lacpdus.windows(2).all(|pair| pair[1].0 - pair[0].0 < SHORT_TIMEOUT), "{lacpdus:?}");
    assert!(pe.counter("punts/resolve") > 1000);
    assert!(!pe.log().contains("left a segment"));
    assert_eq!(lost_sessions(), lost_before);
}
