//! Mixed and damaged bursts fare as their frames do one by one, without any shortcut.

use std::cell::RefCell;
use std::net::Ipv4Addr;

use etherparse::PacketBuilder;
use plait_net::{Esi, Mac};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::rig::*;

/// What hosts 1 and 2 send: bridged, routed and flooded, to local, remote and unknown hosts.
fn samples() -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    for (from, version) in [(1, 0), (1, 1), (2, 0), (2, 1), (8, 0)] {
        let own = addresses(from)[version];
        for to in [1, 2, 3, 4, 5, 254] {
            let ips = [own, addresses(to)[version]];
            frames.extend(
                [mac(to), GATEWAY, Mac::BROADCAST]
                    .map(|next| udp([mac(from), next], ips, to.into())),
            );
            frames.push(question(mac(from), own, ips[1]));
        }
    }
    frames
}

/// In VXLAN with the bridge's VNI or the VRF's, or in MPLS with the other bridge's label.
fn tunnelled(frame: &[u8], kind: usize) -> Vec<u8> {
    let vxlan = |vni: u32| [[8, 0, 0, 0], (vni << 8).to_be_bytes()].concat();
    let (port, payload) = match kind % 3 {
        0 => (4789, [&vxlan(10010), frame].concat()),
        1 => (4789, [&vxlan(6000), &routers_mac(INGRESS).0[..], &frame[6..]].concat()),
        _ => (6635, [&(77_u32 << 12 | 0x1ff).to_be_bytes(), frame].concat()),
    };
    let ends: [[Ipv4Addr; 2]; 3] =
        [[vtep(1), vtep(INGRESS)], [vtep(3), ANYCAST], [ANYCAST, vtep(INGRESS)]];
    let [source, destination] = ends[kind / 3];
    let mut packet = Vec::new();
    PacketBuilder::ethernet2([2; 6], [2, 0xbb, 0, 0, INGRESS, 0])
        .ipv4(source.octets(), destination.octets(), 64)
        .udp(50_000 + u16::from(frame[5]), port)
        .write(&mut packet, &payload)
        .unwrap();
    packet[40..42].fill(0);
    packet
}

#[test]
fn a_burst_is_the_sum_of_its_frames() {
    let other = "[bridge.other]\nencapsulation = 'mpls-udp'\nlabel = 77\nroute-targets = '65000:77'\n\
                 ports = { port = 'office', vlan = 11 }";
    let segment = on_es1(&format!("anycast-vtep = '{ANYCAST}'"));
    let config = web(VXLAN) + &blue(VXLAN) + &gateway("") + &branch(INGRESS) + &segment + other;
    let mut routes = vec![rt3(1), rt3(3), ethernet_per_es(1, ES1).anycast(ANYCAST)];
    routes.extend(addresses(3).map(|address| mac_route(3, mac(3), Some(address), Esi::ZERO)));
    routes
        .extend(addresses(4).map(|address| rt2(4, &address.to_string(), Esi::ZERO).targets(&[2])));
    let mut fabric = Fabric::ingress(&config, routes);
    [(LAN, 1), (DESK, 2)].into_iter().for_each(|(port, host)| fabric.arrive(INGRESS, port, host));
    fabric.bridge(INGRESS, DESK, &tagged(frame(1, Mac::BROADCAST, 0), &[11]));
    fabric.advance(seconds(5));
    let (fabric, samples) = (RefCell::new(fabric), samples());

    let damage = prop::option::weighted(0.15, (0..100_usize, any::<u8>(), any::<bool>()));
    let bursts =
        (0..3_usize, prop::collection::vec((0..samples.len(), 0..9_usize, damage), 1..=64));
    for is_cut in [false, true] {
        fabric.borrow_mut().plug(INGRESS, LAN, !is_cut);
        let outcome =
            TestRunner::new(ProptestConfig::with_cases(150)).run(&bursts, |(port, picks)| {
                let build =
                    |&(sample, kind, damage): &(usize, usize, Option<(usize, u8, bool)>)| {
                        let mut frame = match port {
                            0 => tunnelled(&samples[sample], kind),
                            1 => samples[sample].clone(),
                            _ => tagged(
                                samples[sample].clone(),
                                [&[10][..], &[10], &[11], &[20], &[], &[10, 10]][kind % 6],
                            ),
                        };
                        match damage.map(|(at, byte, cuts)| (at % frame.len(), byte, cuts)) {
                            Some((at, _, true)) => frame.truncate(at),
                            Some((at, byte, false)) => frame[at] = byte,
                            None => {}
                        }
                        frame
                    };
                let frames: Vec<_> = picks.iter().map(build).collect();
                let mut fabric = fabric.borrow_mut();
                let [burst, singly] = fabric
                    .pes
                    .get_mut(&INGRESS)
                    .unwrap()
                    .both_ways(["core", LAN, DESK][port], &frames);
                prop_assert_eq!(burst, singly);
                Ok(())
            });
        outcome.unwrap();
    }
}
