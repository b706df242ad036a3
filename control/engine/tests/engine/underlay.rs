//! The underlay's routes from BGP and from the kernel, and BFD on its static routes.

use plait_api::{Row, Topic};

use crate::harness::Fate::Dropped;
use crate::harness::*;

const SPINES: [[&str; 2]; 2] = [["192.0.2.7", "fc00::7"], ["198.18.0.101", "fc00::8"]];
const VTEP: &str = "10.255.0.1/32";

/// A prefix behind a PE whose VTEP is on none of our links, and one behind PE 2.
fn ingress(config: &str) -> Fabric {
    let far = rt5(1, "10.1.0.0/24", plait_net::Esi::ZERO).edit(|it| it.next_hop = ip("10.255.0.1"));
    Fabric::ingress(config, [far])
}

fn uplinks(fabric: &mut Fabric) -> Vec<String> {
    let all =
        (0..64).flat_map(|flow| fabric.trace(INGRESS, &[], "10.1.0.5", flow)).map(|it| it.port);
    Vec::from_iter(all.collect::<std::collections::BTreeSet<_>>())
}

fn in_kernel(fabric: &Fabric) -> usize {
    fabric.pe(INGRESS).kernel.get(&VTEP.parse().unwrap()).map_or(0, Vec::len)
}

#[test]
fn tunnels_share_the_equal_paths_and_a_lost_vtep_is_left_out() {
    let sessions = SPINES.map(|[address, _]| Ce::config(address, "source = '192.0.2.9'")).concat();
    let mut fabric =
        ingress(&format!("[underlay]\nannounce = ['198.18.0.0/24', '10.9.0.0/16']\n{sessions}"));
    assert_eq!(fabric.paths("10.1.0.5"), [Dropped]);
    let [mut first, mut second] =
        [0, 1].map(|at| Ce::connect(&mut fabric, INGRESS, 65100 + at as u32, SPINES[at]));
    first.announce(&mut fabric, &[VTEP], |_| {});
    second.announce(&mut fabric, &[VTEP], |it| it.as_path.prepend(65200));
    assert_eq!(uplinks(&mut fabric), ["core"]);
    second.announce(&mut fabric, &[VTEP], |_| {});
    assert_eq!(
        (uplinks(&mut fabric), in_kernel(&fabric)),
        (vec!["core".into(), "spare".into()], 2)
    );

    let prefixes = ["192.0.2.9/32", "198.18.0.0/24", "10.9.0.0/16", "192.0.2.0/24", VTEP];
    let announced = prefixes.map(|prefix| first.route(&mut fabric, prefix).is_some());
    assert_eq!(announced, [true, true, false, false, false]);
    fabric.cut(INGRESS, "spare");
    assert_eq!((uplinks(&mut fabric), in_kernel(&fabric)), (vec!["core".into()], 1));
    assert_eq!(first.route(&mut fabric, prefixes[1]), None);
    first.hang_up(&mut fabric);
    assert_eq!((fabric.paths("10.1.0.5"), in_kernel(&fabric)), (vec![Dropped], 0));
}

#[test]
fn a_daemons_route_wins_over_bgp_and_is_not_given_back_to_the_kernel() {
    let mut fabric = ingress(&Ce::config(SPINES[0][0], ""));
    Ce::connect(&mut fabric, INGRESS, 65100, SPINES[0]).announce(&mut fabric, &[VTEP], |_| {});
    for (gateways, uplink, ours) in [(&SPINES[1][..1], "spare", 0), (&[], "core", 1)] {
        fabric.pes.get_mut(&INGRESS).unwrap().set_kernel_route(VTEP, "spare0", gateways);
        fabric.settle();
        assert_eq!((uplinks(&mut fabric), in_kernel(&fabric)), (vec![uplink.into()], ours));
    }
}

#[test]
fn a_static_next_hop_counts_only_while_it_answers_bfd() {
    let route = |via: &str| format!("[[route]]\nprefix = '{VTEP}'\nvia = {via}\nbfd = true\n");
    let mut fabric = Fabric::new(&[
        (1, &route("'192.0.2.9'")),
        (INGRESS, &route("['192.0.2.1', '198.18.0.101']")),
    ]);
    let states = |fabric: &Fabric| -> Vec<String> {
        let rows = fabric.pe(INGRESS).show(Topic::Bfd).into_iter();
        rows.filter_map(|row| if let Row::Bfd(it) = row { Some(it.state) } else { None }).collect()
    };
    assert_eq!((states(&fabric), in_kernel(&fabric)), (vec!["Up".into(), "Down".into()], 1));
    fabric.cut(1, "core");
    fabric.advance(ms(590));
    assert_eq!(in_kernel(&fabric), 1);
    fabric.advance(ms(320));
    assert_eq!(in_kernel(&fabric), 0);
    fabric.mend(1, "core");
    fabric.advance(seconds(3));
    assert_eq!(in_kernel(&fabric), 1);
}
