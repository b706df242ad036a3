//! Known unicast in bridges: its exact frames, and that the shortcuts agree with the general way.

use std::cell::RefCell;

use plait_dataplane::{BURST, BridgeSetup, MacEntry, NextHop, Setup};
use plait_net::{BridgeId, Label, Mac, Service, Vni, VrfId};
use proptest::prelude::*;
use proptest::test_runner::{Config, TestRunner};

use crate::harness::{Outcome, Router};
use crate::packets::{ARP, FAMILIES, Ip, ethernet, flow_label_of, mpls, udp_of, vxlan};
use crate::properties::frame;
use crate::topology::*;

const VNI: u32 = 0x65_4321;
const LABEL: u32 = 0x5_4321;
const LOCAL: Mac = Mac([2, 0xbb, 0, 0, 0, 1]);
const REMOTE: Mac = Mac([2, 0xbb, 0, 0, 0, 2]);

/// Each bridge's tunnels and circuit. [`JUMBO`] is the first one's IRB.
const BRIDGES: [(Shape, Interface); 2] = [(VXLAN_V4, ACCESS), (MPLS_V4, TAGGED)];

fn add_bridges(setup: &mut Setup) {
    let services = [Vni::new(VNI).map(Service::Vxlan), Label::new(LABEL).map(Service::MplsUdp)];
    for (id, (_, circuit)) in BridgeId::enumerate(&BRIDGES) {
        setup.bridges.push(BridgeSetup {
            service: services[id.index()].unwrap(),
            flood_label: None,
            irb: (id.0 == 0).then_some(JUMBO.id),
            anycast_mac: None,
            is_snooped: true,
            floods_unknown: false,
        });
        let vrf = VrfId(setup.services.len() as u16 + id.0);
        let circuit = &mut setup.interfaces[circuit.id.index()];
        (circuit.bridge, circuit.vrf) = (Some(id), vrf);
    }
    let irb = &mut setup.interfaces[JUMBO.id.index()];
    (irb.bridge, irb.link) = (Some(BridgeId(0)), None);
}

fn router() -> Router {
    let mut router = Router::with(add_bridges);
    for (id, &(shape, circuit)) in BridgeId::enumerate(&BRIDGES) {
        let tables = &mut router.tables;
        let (local, remote) =
            (tables.hop(NextHop::Circuit(circuit.id)), tables.tunnel(shape, 2, CORE));
        for (mac, hop, home) in [(LOCAL, local, Some(circuit.id)), (REMOTE, remote, None)] {
            let entry = MacEntry { target: Some(hop.into()), home, is_pinned: false };
            tables.set_mac(id, mac, entry).unwrap();
        }
    }
    router
}

fn carried(shape: Shape, [vni, label]: [u32; 2], frame: &[u8]) -> Vec<u8> {
    if shape.is_vxlan { vxlan(vni, frame) } else { mpls(label, frame) }
}

fn from_core(shape: Shape, frame: &[u8]) -> Vec<u8> {
    CORE.incoming(&shape.datagram(shape.vtep(2), &carried(shape, [VNI, LABEL], frame))).1
}

#[test]
fn a_full_burst_crosses_a_bridge_both_ways_unchanged() {
    let mut router = router();
    for (shape, circuit) in BRIDGES {
        for ip in FAMILIES.map(|family| to(family, HOSTS).class(0xb8)) {
            let frame = |to, from, tags| ethernet(to, from, tags, ip.ether_type(), &ip.bytes());
            let burst = vec![frame(REMOTE, LOCAL, circuit.tags); BURST];
            let sent = router.receive_all(circuit.ports[0], &burst).frames();
            let payload = carried(shape, [FAR_VNI, FAR_LABEL], &frame(REMOTE, LOCAL, &[]));
            let outer = Ip { identification: 0, ..Ip::new(shape.vtep(1), shape.vtep(2)) }
                .class(0xb8)
                .udp(udp_of(&sent[0].1).source_port(), shape.udp_port(), &payload)
                .udp_checksum([0, 0]);
            assert_eq!(sent, vec![CORE.outgoing(&outer); BURST]);

            let burst = vec![from_core(shape, &frame(LOCAL, REMOTE, &[])); BURST];
            let delivered = (circuit.ports[0], frame(LOCAL, REMOTE, circuit.tags));
            assert_eq!(router.receive_all(CORE.ports[0], &burst).frames(), vec![delivered; BURST]);
        }
    }
}

/// `I40E_TX_MIN_PKT_LEN` and `ICE_TX_MIN_PKT_LEN` are 17.
#[test]
fn no_frame_of_less_than_17_bytes_is_bridged() {
    let mut router = router();
    for (shape, circuit) in BRIDGES {
        for ether_type in [0x0800, 0x86dd, 0x88b5] {
            for length in 0..=3 {
                let frame =
                    |to, from, tags| ethernet(to, from, tags, ether_type, &[0; 3][..length]);
                for (port, frame) in [
                    (circuit.ports[0], frame(REMOTE, LOCAL, circuit.tags)),
                    (CORE.ports[0], from_core(shape, &frame(LOCAL, REMOTE, &[]))),
                ] {
                    let outcome = router.receive_all(port, &vec![frame; BURST]);
                    let truncated = outcome.drops.get("truncated").copied();
                    assert_eq!(truncated, (length < 3).then_some(BURST as u64));
                    assert_eq!(outcome.sent.len(), if length < 3 { 0 } else { BURST });
                }
            }
        }
    }
}

#[test]
fn flooded_copies_share_their_payload_in_every_tunnel() {
    let mut router = Router::with(|setup| {
        add_bridges(setup);
        setup.ports.iter_mut().for_each(|port| port.takes_chains = true);
    });
    for shape in [VXLAN_V4, VXLAN_V6, MPLS_V4, MPLS_V6] {
        let tunnel = router.tables.tunnel(shape, 2, CORE);
        router.tables.set_flooding(BridgeId(0), &[], &[tunnel]);
        for (length, shared) in [(256, None), (257, Some(&1)), (258, Some(&1)), (1399, Some(&1))] {
            let bytes: Vec<u8> = (0..251).cycle().take(length).collect();
            let frame = ethernet(Mac::BROADCAST, LOCAL, &[], 0x88b5, &bytes);
            let outcome = router.receive((ACCESS.ports[0], frame.clone()));
            let sent = outcome.frame();
            let outer = Ip::new(shape.vtep(1), shape.vtep(2));
            let outer = Ip { identification: 0, flow_label: flow_label_of(&sent.1), ..outer }.udp(
                udp_of(&sent.1).source_port(),
                shape.udp_port(),
                &carried(shape, [FAR_VNI, FAR_LABEL], &frame),
            );
            outcome.is_sent(CORE, &shape.outer.pick(outer.clone().udp_checksum([0, 0]), outer));
            assert_eq!(outcome.events.get("shared-payload"), shared);
        }
    }
}

/// Frames from a host for another, for the IRB, for nobody known and for everybody.
fn samples(peer: Mac, from: Mac, tags: &[(u16, u16)]) -> Vec<Vec<u8>> {
    let mut frames = vec![ethernet(peer, from, tags, ARP, &[0; 28])];
    for family in FAMILIES {
        let plain = to(family, CORE.network());
        let targets = [peer, peer, peer, peer, from, JUMBO.mac(), FAR_MAC, Mac::BROADCAST];
        let others = [plain.clone().sized(1501), plain.clone().neighbor_solicitation()];
        let all =
            targets.map(|mac| (mac, plain.clone())).into_iter().chain(others.map(|ip| (peer, ip)));
        frames.extend(all.map(|(to, ip)| ethernet(to, from, tags, ip.ether_type(), &ip.bytes())));
    }
    frames
}

#[test]
fn any_burst_equals_its_frames_one_by_one() {
    let from_hosts = BRIDGES.map(|(_, circuit)| samples(REMOTE, LOCAL, circuit.tags));
    let [in_vxlan, in_mpls]: [Vec<_>; 2] = BRIDGES.map(|(shape, _)| {
        samples(LOCAL, REMOTE, &[]).iter().map(|it| from_core(shape, it)).collect()
    });
    let mixed = [&in_vxlan[..], &in_mpls, &assorted(CORE)].concat();
    let router = RefCell::new(router());
    for (interface, samples) in [(ACCESS, from_hosts.concat()), (CORE, in_vxlan), (CORE, mixed)] {
        let (port, bursts) =
            (interface.ports[0], prop::collection::vec(frame(interface, samples), 0..=BURST));
        let config = Config { failure_persistence: None, cases: 48, ..Config::default() };
        let result = TestRunner::new(config).run(&bursts, |frames| {
            let mut router = router.borrow_mut();
            let singly = frames.chunks(1).map(|frame| router.receive_all(port, frame));
            let singly = singly.fold(Outcome::default(), Outcome::then);
            assert_eq!(router.receive_all(port, &frames), singly);
            Ok(())
        });
        result.unwrap();
    }
}
