//! Draining a PE that bridges, with and without an anycast VTEP.

use plait_net::Mac;

use super::irb::leaves;
use super::rig::*;

#[test]
fn unicast_arrives_throughout_and_no_broadcast_comes_twice_or_returns() {
    for (service, keys) in [(VXLAN, ""), (MPLS, ""), (VXLAN, "anycast-vtep = '203.0.113.12'")] {
        let mut fabric = leaves(service, "", keys, &(web(service) + &anycast_route(&[1, 2])));
        fabric.arrive(1, LAN, 1);
        let mut delivering = Vec::new();
        fabric.set_drained(1, true);
        fabric.finish_drains(|fabric| {
            // Sending lets BGP's messages through, unless they are held.
            let was_stalled = std::mem::replace(&mut fabric.is_bgp_stalled, true);
            delivering = fabric.ways_to(INGRESS, 1);
            assert!(delivering.iter().all(|way| way.ends_with(":lan")), "{delivering:?}");
            let mut copies = |pe, port, host| {
                let journey = fabric.bridge(pe, port, &frame(host, Mac::BROADCAST, 0));
                journey.exits().iter().filter(|(pe, port)| *pe != INGRESS && *port == LAN).count()
            };
            assert!(copies(INGRESS, DESK, 109) <= 1 && copies(1, DESK, 101) <= 1);
            assert_eq!([copies(1, LAN, 1), copies(2, LAN, 2)], [0, 0]);
            fabric.is_bgp_stalled = was_stalled;
        });
        assert!(delivering.iter().all(|way| way.ends_with("2:lan")), "{delivering:?}");
        assert!(fabric.pe(1).offered.is_empty() && of_type(fabric.advertised(1), 1).is_empty());
        let journey = fabric.bridge(1, DESK, &frame(101, Mac::BROADCAST, 0));
        assert!(journey.exits().contains(&(2, LAN)));

        fabric.set_drained(1, false);
        fabric.finish_drains(|fabric| {
            assert!(fabric.ways_to(INGRESS, 1).iter().all(|way| way.ends_with(":lan")));
        });
        assert_eq!(fabric.pe(1).offered, fabric.pe(2).offered);
    }
}

#[test]
fn the_anycast_vtep_of_a_subnet_is_withdrawn() {
    let config = web(VXLAN) + &blue(VXLAN) + &gateway("anycast-vtep = '203.0.113.12'");
    let mut fabric = Fabric::new(&[(1, &config)]);
    for is_drained in [true, false] {
        fabric.set_drained(1, is_drained);
        fabric.finish_drains(|_| {});
        assert_eq!(fabric.pe(1).offered.is_empty(), is_drained);
    }
}
