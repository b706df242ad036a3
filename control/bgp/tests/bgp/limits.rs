//! What one neighbour can make us keep, beside its number of routes.

use plait_bgp::{Attributes, Caller, Nlri, State};
use plait_config::Community::Large;
use plait_config::Neighbor;
use plait_net::{Esi, VrfId};

use crate::fixtures::*;
use crate::script::{Script, open};

/// Cease, Out of Resources (RFC 4486 4).
const OUT_OF_RESOURCES: (u8, u8) = (6, 8);

#[test]
fn attributes_count_while_they_are_held_and_too_many_end_the_session() {
    let mut script = Script::new([Neighbor { max_routes: 3, ..neighbor(1, AS) }]);
    let id = script.establish(open(1, AS));
    let large = |number| {
        let mut large = Attributes::clone(&attributes(1));
        large.set_plain_communities((0..300).map(|nth| Large(AS, number, nth)));
        large
    };
    // These add up to twice the limit, but replace each other.
    for number in 0..600 {
        script.apply(id, &announcement([prefix(0)], &large(number)));
    }
    assert_eq!(script.status().state, State::Established);

    let mut script = Script::new([Neighbor { max_routes: 1000, ..neighbor(1, AS) }]);
    let id = script.establish(open(1, AS));
    let kept = (0..1000).take_while(|number| {
        // Each of these takes two bytes in a message, and far more in memory.
        let mut bloated = Attributes { med: Some(*number), ..Attributes::clone(&attributes(1)) };
        let mut tunnel = plait_bgp::Tunnel::new(plait_bgp::TunnelType::VXLAN, ip("192.0.2.9"));
        tunnel.sub_tlvs.extend(vec![plait_bgp::SubTlv { kind: 99, value: Vec::new() }; 1500]);
        bloated.tunnels.push(tunnel);
        script.apply(id, &announcement([prefix(*number)], &bloated));
        script.status().state == State::Established
    });
    assert!((50..150).contains(&kept.count()));
    assert_eq!(script.farewell_code(id), OUT_OF_RESOURCES);
    let status = script.status();
    assert_eq!((status.verdicts.over_limit, status.routes_received), (1, 0));
    assert!(status.last_error.unwrap().ends_with("its attributes take more than 5024 KiB"));
}

#[test]
fn a_neighbor_may_name_only_so_many_next_hops() {
    for (vrf, most) in [(VrfId(1), 4096), (VrfId::UNDERLAY, 65_536_u32)] {
        let mut script = Script::new([Neighbor { vrf, ..neighbor(1, AS) }]);
        let id = script.speaker.accept(Caller { vrf, ..caller(1) }, script.now).unwrap();
        script.greet(id, open(1, AS));
        for number in 0..=most {
            assert_eq!(script.status().routes_received, number as usize);
            let next_hop = (0x0a80_0001 + number).to_be_bytes().into();
            script.apply(id, &announcement([prefix(number)], &Attributes::local(next_hop, [])));
        }
        assert_eq!(script.farewell_code(id), OUT_OF_RESOURCES);
    }
}

#[test]
fn the_backlog_of_a_neighbor_with_few_routes_is_short() {
    let mut script = Script::new([Neighbor { max_routes: 1024, ..neighbor(1, AS) }]);
    let id = script.establish(open(1, AS));
    let update = announcement((0..100).map(prefix), &attributes(1));
    let mut fed = (0..1000).take_while(|_| {
        script.feed(id, &update);
        script.speaker.can_receive(id)
    });
    assert!(fed.nth(999).is_none());
    assert_eq!(script.status().backlog_bytes / 8192, (1024 + 256) / 8);
}

#[test]
fn a_backlog_holds_only_so_many_mass_withdrawals() {
    let (mut script, id) = Script::established();
    let per_es = |number: u32| {
        let [a, b, c, d] = number.to_be_bytes();
        let esi = Esi([0, 1, 0, 0, 0, 0, a, b, c, d]);
        Nlri::AutoDiscovery { rd: RD, esi, tag: Nlri::MAX_ET, label: 0 }
    };
    // Without a budget they are applied, but stay in the queue.
    for (numbers, has_room) in [(1..131_072, true), (0..1, false)] {
        script.feed(id, &withdrawal(numbers.map(per_es)));
        script.process(0);
        assert_eq!(script.speaker.can_receive(id), has_room);
    }
    script.process(usize::MAX);
    assert!(script.speaker.can_receive(id));
}
