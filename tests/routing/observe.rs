//! Seeing where packets go, and what a router shows.

use plait_lab::{Device, Frame, Node, PATIENCE, Plait, Stream, Wire, rows, wait_until};
use serde_json::Value;

/// No protocol's packets are about this long.
const PAYLOAD: usize = 1111;

pub fn is_test_packet(frame: &Frame) -> bool {
    (PAYLOAD + 42..PAYLOAD + 140).contains(&frame.bytes.len())
}

/// Sends flows, and tells which of the devices they crossed, unless a packet was lost.
fn crossed(from: &Node, to: &Node, address: &str, devices: &[&Device]) -> Option<Vec<bool>> {
    let mut wires: Vec<Wire> = devices.iter().map(|device| device.wire()).collect();
    let stream = Stream::between(from, to, address).flows(64).payload(PAYLOAD).rate(500).count(64);
    let report = stream.start().finish();
    assert_eq!(report.duplicated, 0);

    let crossed = wires.iter_mut().map(|wire| wire.frames().iter().any(is_test_packet)).collect();
    println!("to {address}: {report}, over {crossed:?}");
    (report.lost == 0).then_some(crossed)
}

/// Waits until every packet to each address arrives, and they cross just the devices marked true.
#[track_caller]
pub fn wait_for_paths(
    from: &Node,
    to: &Node,
    addresses: &[impl AsRef<str>],
    paths: &[(&Device, bool)],
) {
    let (devices, wanted): (Vec<&Device>, Vec<bool>) = paths.iter().copied().unzip();
    for address in addresses.iter().map(AsRef::as_ref) {
        let names: Vec<String> =
            paths.iter().map(|(device, is_used)| format!("{device}: {is_used}")).collect();
        wait_until(&format!("packets to {address} take {names:?}"), PATIENCE, || {
            crossed(from, to, address, &devices).as_ref() == Some(&wanted)
        });
    }
}

fn route<'a>(shown: &'a Value, prefix: &str) -> &'a Value {
    rows(shown, "routes").iter().find(|route| route["prefix"] == prefix).unwrap_or(&Value::Null)
}

/// The kinds of the sources that a router uses for a prefix.
pub fn sources(pe: &Plait, prefix: &str) -> Vec<String> {
    let shown = pe.show("routes");
    let used = rows(route(&shown, prefix), "sources").iter().filter(|it| it["unused"].is_null());
    used.filter_map(|source| source["kind"].as_str().map(String::from)).collect()
}

/// Waits until a prefix has so many next hops.
#[track_caller]
pub fn wait_for_next_hops(pe: &Plait, prefix: &str, count: usize) {
    pe.wait_until_shown("routes", |shown| rows(route(shown, prefix), "next_hops").len() == count);
}

/// Waits until the report on a neighbour meets a condition, and returns it.
#[track_caller]
pub fn wait_for_session(pe: &Plait, address: &str, condition: impl Fn(&Value) -> bool) -> Value {
    let find =
        |shown: &Value| rows(shown, "sessions").iter().find(|it| it["address"] == address).cloned();
    find(&pe.wait_until_shown("neighbors", |shown| find(shown).is_some_and(|it| condition(&it))))
        .unwrap()
}

/// Waits until so many BFD sessions are up, and the other ends have heard so.
#[track_caller]
pub fn wait_for_bfd(pe: &Plait, count: usize) {
    let is_up = |it: &&Value| it["state"] == "Up" && it["counters"]["received"].as_u64() > Some(3);
    pe.wait_until_shown("bfd", |shown| rows(shown, "bfd").iter().filter(is_up).count() == count);
}
