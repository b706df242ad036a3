//! A VNI that comes after its routes, goes, and comes again.

use crate::site::{CONFIG, FAR, Site, edit, rows};

#[test]
fn a_vni_that_is_deleted_and_added_again_ends_as_it_was() {
    let Some(site) = Site::new(&[]) else { return };
    let (vtep, plait) = (site.vtep(11), site.start(CONFIG));
    let session = site.reach_far_through(&vtep);
    session.wait_until("the PE has advertised its subnets", |heard| heard.routes.len() == 2);
    let (routes, advertised) = (plait.show("routes"), session.heard().routes);

    let tenant = &CONFIG[CONFIG.find("[interface.red0]").unwrap()..CONFIG.find("[[bgp").unwrap()];
    for _ in 0..2 {
        plait.reload(&edit(CONFIG, tenant, ""));
        session.wait_until("the VRF's routes are withdrawn", |heard| heard.routes.is_empty());
        assert!(rows(&plait.show("routes"), "routes").iter().all(|it| it["vrf"] == "underlay"));

        plait.reload(CONFIG);
        session.wait_until("they are back", |heard| heard.routes == advertised);
        FAR.iter().for_each(|address| site.host.wait_for_ping(address));
        plait.wait_until_shown("routes", |shown| *shown == routes);
    }
    assert!(!session.heard().closed);
}
