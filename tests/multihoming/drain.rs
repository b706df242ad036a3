//! Maintenance on a PE, under numbered streams.

use plait_lab::peers::Lag;
use plait_lab::{PATIENCE, Plait, Stream, Wire, wait_until};
use serde_json::{Value, json};

use crate::observe;
use crate::topology::{MEMBERS, Network, Plan};

/// Low, so that every queue has room for what comes while the machine stands still.
const RATE: u32 = 40;

#[track_caller]
fn command(pe: &Plait, name: &str) -> Value {
    let output = pe.client(&format!("{name} --json"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Whether the PE's last LACPDU said that it is in sync.
fn is_in_sync(wire: &mut Wire) -> Option<bool> {
    let mut incoming = wire.frames().iter().filter(|frame| !frame.outgoing);
    let last = incoming.rfind(|frame| frame.bytes[12..15] == [0x88, 0x09, 1])?;
    Some(last.bytes[32] & 0x08 != 0)
}

#[test]
fn nothing_is_lost_in_a_drain_an_undrain_or_a_stop() {
    let Some(lab) = observe::lab(&[]) else { return };
    let plan = Plan {
        tables: "[drain]\nwait = 2\nstop-timeout = 50",
        ..Plan::new("all-active", Lag::LacpEager)
    };
    let network = Network::build(&lab, plan);
    let ([first, second, _], ce) = (&network.pes[..], &network.ce) else { unreachable!() };
    ce.ovs.widen_sockets();
    let (streams, mut wire) = (observe::streams_at(&network, RATE), ce.links[0].near.wire());
    let let_every_flow_pass =
        || streams[1..3].iter().for_each(Stream::wait_until_every_flow_delivers);
    let assert_carries = |pe: &Plait| {
        let directions = ["encapsulated", "decapsulated"];
        let counts = || directions.map(|name| pe.counter(&format!("forwarding/{name}")));
        let before = counts();
        wait_until("the PE carries both directions", PATIENCE, || {
            counts().iter().zip(before).all(|(now, before)| *now > before + 10)
        });
    };
    assert_carries(first);

    for _ in 0..2 {
        let drain = command(first, "drain");
        assert_eq!(drain["state"], "drained");
        let moved = json!({"kind": "segment", "name": "es1", "state": "moved", "reason": null});
        assert_eq!(drain["parts"][0], moved);
    }
    assert_eq!(is_in_sync(&mut wire), Some(false));
    wait_until("the link goes down", PATIENCE, || !ce.links[0].near.has_carrier());
    let tunnelled = first.counter("forwarding/decapsulated");
    let_every_flow_pass();
    assert_eq!(first.counter("forwarding/decapsulated"), tunnelled);

    let last = second.client("drain");
    let (table, warning) =
        [&last.stdout, &last.stderr].map(|it| String::from_utf8_lossy(it)).into();
    assert!(table.contains("no other PE is on it"), "{table}");
    assert_eq!(warning, "warning: still carrying traffic: segment es1\n");
    for pe in [second, first, first] {
        assert_eq!(command(pe, "undrain")["state"], "in-service");
    }
    network.wait_until_settled(0);
    assert_carries(first);

    assert!(first.stop().success());
    let_every_flow_pass();
    ce.ovs.wait_for_members(&MEMBERS[1..2]);
    streams.into_iter().for_each(|stream| stream.stop().assert_perfect());
}
