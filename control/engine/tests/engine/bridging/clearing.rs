//! `clear macs`, and the filters that go with it.

use super::rig::*;

#[test]
fn only_the_macs_that_this_pe_has_learned_are_cleared() {
    let mut fabric = three_pes(&web(VXLAN), "");
    (1..=100).for_each(|host| fabric.arrive(INGRESS, LAN, host));
    fabric.arrive(INGRESS, DESK, 101);
    fabric.arrive(1, DESK, 102);
    let macs = |fabric: &Fabric, filter: &str| {
        rows!(fabric, INGRESS, Macs, format!("macs {filter}")).len()
    };
    let filters = ["--bridge web", "--local", "--interface lan", "--pe 192.0.2.1"];
    assert_eq!(filters.map(|filter| macs(&fabric, filter)), [102, 101, 100, 1]);

    assert_eq!(fabric.clear(INGRESS, "macs --interface lan"), (100, 0));
    assert_eq!((fabric.routes_for(INGRESS, 1), fabric.pe(1).station(1)), (vec![], None));
    assert_eq!(fabric.pe(INGRESS).state_of(101), "learned");
    fabric.clear(INGRESS, "macs");
    assert_eq!((macs(&fabric, "--local"), &*fabric.pe(INGRESS).state_of(102)), (0, "remote"));
    fabric.arrive(INGRESS, LAN, 1);
    assert_eq!(fabric.pe(1).state_of(1), "remote");
}

#[test]
fn a_cleared_duplicate_mac_may_move_again() {
    let mut fabric = Fabric::ingress(&web(VXLAN), []);
    fabric.arrive(INGRESS, LAN, 2);
    [LAN, DESK].repeat(3).into_iter().for_each(|port| fabric.arrive(INGRESS, port, 1));
    assert_eq!(rows!(fabric, INGRESS, Macs, "macs --duplicate")[0].mac, mac(1));
    assert_eq!(fabric.clear(INGRESS, "macs --duplicate"), (1, 0));
    fabric.arrive(INGRESS, DESK, 1);
    assert_eq!(fabric.bridge(INGRESS, LAN, &frame(2, mac(1), 0)).exits(), [(INGRESS, DESK)]);
    assert_eq!(fabric.shown(INGRESS, "macs --duplicate"), []);
}

#[test]
fn a_cleared_duplicate_address_may_move_again() {
    for address in addresses(1) {
        let mut fabric = Fabric::ingress(&web(VXLAN), []);
        let claim = |fabric: &mut Fabric, host| {
            fabric.bridge(INGRESS, LAN, &announcement(mac(host), address));
            let binding = &rows!(fabric, INGRESS, Bindings, format!("macs --address {address}"))[0];
            (binding.mac, binding.duplicate)
        };
        let states = [1, 2, 1, 2, 1, 2].map(|host| claim(&mut fabric, host));
        assert_eq!(states[5], (Some(mac(1)), true));
        assert_eq!(fabric.clear(INGRESS, "macs --duplicate"), (1, 0));
        assert_eq!(claim(&mut fabric, 2), (Some(mac(2)), false));
    }
}
