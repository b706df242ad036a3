//! Figure 3 of draft-ietf-bess-evpn-l3mh-proto: two tenants with one subnet on the VLANs of a LAG,
//! and a native interface on another.

use plait_lab::peers::Lag;
use plait_lab::tshark::Capture;
use plait_lab::{Node, Plait, Stream, rows};

use crate::observe::{self, host, wait_for_hosts};
use crate::topology::{Ce, Core, FAR, MEMBERS, NEAR, Subnets, port, wait_for_segment};

const NATIVE: Subnets = Subnets("198.51.100.", "2001:db8:2::");

fn attached_config() -> String {
    let segment = |n| {
        let lacp =
            format!("lacp = {{ system-id = '02:00:00:00:e5:01', key = {n}, rate = 'fast' }}");
        let esi = format!("esi = {{ type = 3, discriminator = {n} }}");
        port(&format!("be{n}")) + &format!("[segment.es{n}]\nport = 'be{n}'\n{esi}\n{lacp}\n")
    };
    let interfaces = [
        NEAR.interface("red1", &["port = 'be1'", "vlan = 1", "vrf = 'red'"]),
        NEAR.interface("blue2", &["port = 'be1'", "vlan = 2", "vrf = 'blue'"]),
        NATIVE.interface("native", &["port = 'be2'", "vrf = 'red'"]),
    ];
    segment(1) + &segment(2) + &interfaces.concat()
}

/// A host whose ARP and ND packets all go to one PE.
struct Site<'a> {
    ce: &'a Ce,
    /// The name of both the host's device and the PEs' interface.
    name: &'a str,
    node: Node,
    subnets: Subnets,
    learner: usize,
    far: &'a Node,
}

impl Site<'_> {
    fn assert_one_pe_learns_and_both_deliver(&self, pes: &[Plait]) {
        let addresses = self.subnets.addresses(2);
        addresses.iter().for_each(|address| self.far.wait_for_ping(address));
        wait_for_hosts(&pes[self.learner], self.name, &addresses, "reachable");
        wait_for_hosts(&pes[1 - self.learner], self.name, &addresses, "synced");
        for (near, far) in addresses.iter().zip(FAR.addresses(2)) {
            let mut wires: Vec<_> = self.ce.links.iter().map(|link| link.near.wire()).collect();
            exchange(self.far, &self.node, near);
            exchange(&self.node, self.far, &far);
            for wire in &mut wires {
                let data = wire.frames().iter().filter(|frame| frame.bytes.len() > PAYLOAD);
                let (up, down): (Vec<_>, Vec<_>) = data.partition(|frame| frame.outgoing);
                assert!(!up.is_empty() && !down.is_empty(), "a PE is idle for {near}");
            }
        }
        let mac = self.node.device(self.name).mac().to_string();
        let shown = pes[1 - self.learner].show("neighbors");
        for entry in addresses.iter().map(|address| host(&shown, self.name, address)) {
            assert_eq!([&entry["state"], &entry["mac"]], ["synced", &mac]);
        }
    }
}

/// Longer than any frame of the link protocols.
const PAYLOAD: usize = 300;

fn exchange(from: &Node, to: &Node, address: &str) {
    let stream = Stream::between(from, to, address).flows(64).payload(PAYLOAD).count(128);
    stream.start().finish().assert_perfect();
}

#[test]
fn replies_reach_one_pe_yet_both_deliver_and_tenants_stay_apart() {
    let Some(lab) = observe::lab(&["tshark"]) else { return };
    let core = Core::new(&lab, 3);
    let sw1 = core.ce("sw1", Lag::LacpFast, &[(0, "be1"), (1, "be1")]);
    let ce1 = core.ce("ce1", Lag::LacpFast, &[(0, "be2"), (1, "be2")]);
    let [(far_red, red), (far_blue, blue)] = ["red", "blue"].map(|vrf| core.far_host(vrf));
    let sites = [
        (&sw1, "red1", Some(1), NEAR, 0, &far_red),
        (&sw1, "blue2", Some(2), NEAR, 1, &far_blue),
        (&ce1, "native", None, NATIVE, 1, &far_red),
    ]
    .map(|(ce, name, vlan, subnets, learner, far)| {
        let node = subnets.host(&ce.ovs.port(&lab.node(name), name, vlan));
        ce.ovs.steer_arp_and_nd(name, vlan, &[MEMBERS[learner]]);
        Site { ce, name, node, subnets, learner, far }
    });
    let mut wires = [sw1.links[0].near.wire(), observe::watch(&core)];
    let configs = [attached_config(), attached_config(), red + &blue];
    let pes = [0, 1, 2].map(|pe| core.spawn(pe, &configs[pe]));
    pes.iter().for_each(Plait::wait_until_ready);
    pes[2].wait_until_shown("segments", |shown| {
        let pes = rows(shown, "remote").iter().flat_map(|segment| rows(segment, "pes"));
        pes.filter(|pe| pe["share"] == 0.5).count() == 2 * sites.len()
    });
    for ce in [&sw1, &ce1] {
        ce.ovs.wait_for_members(&MEMBERS[..2]);
        ce.ovs.rebalance();
    }
    let es2 = wait_for_segment(&pes[0], "es2", |it| rows(it, "members").len() == 2);
    assert_eq!(es2["esi"], "03:02:00:00:00:e5:01:00:00:02");

    for (site, other) in [(0, 1), (1, 0), (2, 1)].map(|(a, b)| (&sites[a], &sites[b])) {
        let mut strangers =
            [other.node.device(other.name), other.far.device("eth0")].map(|it| it.wire());
        site.assert_one_pe_learns_and_both_deliver(&pes);
        for wire in &mut strangers {
            assert!(wire.take().iter().all(|frame| frame.len() < PAYLOAD), "{} leaks", site.name);
        }
    }
    for address in NATIVE.addresses(2) {
        exchange(&sites[0].node, &sites[2].node, &address);
        assert!(!sites[1].node.ping(&address), "blue reaches red's {address}");
    }
    Capture::of(&mut wires[0]).assert_well_formed("lacp.actor.sysid == 02:00:00:00:e5:01");
    Capture::of(&mut wires[1]).assert_well_formed("bgp.evpn.nlri.rt == 2");
}
