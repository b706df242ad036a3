//! What routes cost in memory.

use allocation_counter::measure;
use plait_net::Esi;

use crate::fixtures::*;
use crate::script::Script;

#[test]
fn an_ipv4_path_takes_under_45_bytes_and_gives_them_back() {
    const ROUTES: u32 = 100_000;
    let route = |n| prefix_with(n, Esi::from_asn(AS, n % 100), 100);
    let table = announcement((0..ROUTES).map(route), &attributes(1));
    let gone = withdrawal((0..ROUTES).map(route));
    let (mut script, id) = Script::established();
    let mut held_after = |bytes: &[u8]| {
        let load = || bytes.chunks(4096).for_each(|piece| drop(script.apply(id, piece)));
        measure(load).bytes_current
    };
    let held = held_after(&table);
    assert!(held < 45 * i64::from(ROUTES), "{held} bytes");
    let left = held + held_after(&gone);
    assert!(left < 100_000, "{left} bytes");
}

#[test]
fn decoding_routes_allocates_nothing() {
    let bytes = announcement(every_type(false).into_iter().chain(every_type(true)), &attributes(1));
    let update = updates(&bytes, &IBGP).remove(0);
    assert_eq!(measure(|| assert_eq!(update.items().count(), 16)).count_total, 0);
}
