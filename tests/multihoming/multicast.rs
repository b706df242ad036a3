//! Linux receivers behind a LAG, and a source behind a remote PE.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

use nix::net::if_::if_nametoindex;
use plait_lab::peers::Lag;
use plait_lab::tshark::Capture;
use plait_lab::{Device, PATIENCE, Plait, rows, wait_until};
use socket2::SockRef;

use crate::observe::lab;
use crate::topology::{Core, ESI, FAR, MEMBERS, NEAR, Subnets, port, vtep, wait_for_segment};

/// Those that the far host sends to, and those that a near host does.
const DOWN: [&str; 2] = ["239.1.1.1", "ff0e::1:1"];
const UP: [&str; 2] = ["239.2.2.2", "ff0e::2:2"];
const PORT: u16 = 7000;
const PACKETS: u8 = 32;
const ON: &str = "multicast = true";

fn index(device: &Device) -> u32 {
    device.node().enter(|| if_nametoindex(device.name())).unwrap()
}

fn join(device: &Device, group: &str) -> UdpSocket {
    let group: IpAddr = group.parse().unwrap();
    let socket = device.node().enter(|| UdpSocket::bind((group, PORT))).unwrap();
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index(device)),
    }
    .and_then(|()| socket.set_nonblocking(true))
    .unwrap();
    socket
}

/// The round and the number of each packet that waits, which must be intact.
fn take(socket: &UdpSocket) -> Vec<[u8; 2]> {
    let (mut all, mut buffer) = (Vec::new(), [0; 2000]);
    loop {
        match socket.recv(&mut buffer) {
            Ok(length) => assert_eq!(buffer[..length], payload(buffer[0], buffer[1])),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return all,
            Err(error) => panic!("{error}"),
        }
        all.push([buffer[0], buffer[1]]);
    }
}

fn payload(round: u8, number: u8) -> Vec<u8> {
    [round, number].into_iter().chain((0..251).cycle().take(1000)).collect()
}

/// Sends from a new port each time, so that a LAG spreads the packets.
fn send(device: &Device, source: &str, group: &str, round: u8, numbers: std::ops::Range<u8>) {
    let (to, index) = (SocketAddr::new(group.parse().unwrap(), PORT), index(device));
    device.node().enter(|| {
        for number in numbers {
            let socket = UdpSocket::bind((source, 0)).unwrap();
            let options = SockRef::from(&socket);
            match to {
                SocketAddr::V4(_) => options.set_multicast_ttl_v4(8),
                SocketAddr::V6(_) => {
                    options.set_multicast_hops_v6(8).and(options.set_multicast_if_v6(index))
                }
            }
            .unwrap();
            socket.send_to(&payload(round, number), to).unwrap();
        }
    });
}

/// Waits until packets get through, and then sees that each of a round arrives just once. Those of
/// round 0 only show that all before them has arrived.
#[track_caller]
fn assert_once(from: &Device, source: &str, group: &str, round: u8, receivers: &[&UdpSocket]) {
    let mut seen = vec![Vec::new(); receivers.len()];
    let mut flush = |marker: u8| {
        wait_until(&format!("{group} arrives in round {round}"), PATIENCE, || {
            send(from, source, group, 0, marker..marker + 1);
            seen.iter_mut().zip(receivers).for_each(|(seen, socket)| seen.extend(take(socket)));
            let is_through =
                |seen: &Vec<[u8; 2]>| seen.iter().filter(|it| **it == [0, marker]).count() >= 8;
            let is_whole =
                |seen: &Vec<[u8; 2]>| (0..PACKETS).all(|number| seen.contains(&[round, number]));
            seen.iter().all(|seen| is_through(seen) && (marker.is_multiple_of(2) || is_whole(seen)))
        })
    };
    flush(2 * round);
    send(from, source, group, round, 0..PACKETS);
    flush(2 * round + 1);
    for seen in seen {
        assert_eq!(
            seen.iter().filter(|it| it[0] != 0).count(),
            usize::from(PACKETS),
            "{group}: {seen:?}"
        );
    }
}

/// Waits until a PE has these groups, if any, in this state.
#[track_caller]
fn wait_for_state(pe: &Plait, groups: [&str; 2], state: Option<&str>) {
    pe.wait_until_shown("multicast", |shown| {
        groups.iter().all(|group| {
            let entry = rows(shown, "memberships").iter().find(|it| it["group"] == *group);
            entry.and_then(|it| it["state"].as_str()) == state
        })
    });
}

/// Waits until a PE copies these groups to just these PEs.
#[track_caller]
fn wait_for_tunnels(pe: &Plait, groups: [&str; 2], wanted: &[usize]) {
    let wanted: Vec<_> = wanted.iter().copied().map(vtep).collect();
    pe.wait_until_shown("multicast", |shown| {
        groups.iter().all(|group| {
            let is_it = |it: &&serde_json::Value| {
                it["groups"].as_str().unwrap().starts_with(&format!("{group}/"))
            };
            let branches =
                rows(shown, "trees").iter().filter(is_it).flat_map(|it| rows(it, "branches"));
            branches.flat_map(|it| rows(it, "pes")).eq(&wanted)
        })
    });
}

#[test]
fn each_packet_arrives_once_before_and_after_the_df_fails() {
    let Some(lab) = lab(&["tshark"]) else { return };
    let core = Core::new(&lab, 4);
    let ce = core.ce("ce", Lag::Static, &[(0, "lan"), (1, "lan")]);
    let [new, old] = ["new", "old"].map(|name| ce.ovs.port(&lab.node(name), name, Some(10)));
    NEAR.host(&new);
    NEAR.add_addresses(&old, 3);
    old.node().route("default via 192.0.2.1").route("::/0 via 2001:db8:1::1");
    old.node().sysctl("net.ipv4.conf.old.force_igmp_version", "2");
    old.node().sysctl("net.ipv6.conf.old.force_mld_version", "1");
    lab.link(&lab.node("nobody"), "eth0", core.node(2), "lan");
    let (far, remote) = core.far_host("red");
    let far = far.device("eth0");
    let attached = |preference| {
        let interface = NEAR.interface("red0", &["port = 'lan'\nvlan = 10\nvrf = 'red'", ON]);
        let election =
            format!("df-election = 'preference'\npreference = {preference}\ndf-wait = 1");
        format!("{}{interface}[segment.es1]\nesi = '{ESI}'\nport = 'lan'\n{election}", port("lan"))
    };
    let idle =
        Subnets("10.3.0.", "2001:db8:33::").interface("red0", &["port = 'lan'\nvrf = 'red'", ON]);
    let configs = [attached(200), attached(100), port("lan") + &idle, remote + ON];
    let pes = [0, 1, 2, 3].map(|pe| core.spawn(pe, &configs[pe]));
    pes.iter().for_each(Plait::wait_until_ready);
    let wait_until_settled = || {
        for pe in &pes[..2] {
            wait_for_segment(pe, "es1", |it| {
                it["state"] == "up"
                    && rows(it, "members").len() == 2
                    && it["forwarders"][0]["df"] == vtep(0)
            });
        }
        ce.ovs.wait_for_members(&MEMBERS[..2]);
    };
    wait_until_settled();
    let mut wire = new.wire();

    // All reports go to the non-DF.
    ce.ovs.steer_igmp_and_mld(&MEMBERS[1..2]);
    let down = DOWN.map(|group| [&new, &old].map(|host| join(host, group)));
    let up = UP.map(|group| [&far, &old].map(|host| join(host, group)));
    for groups in [DOWN, UP] {
        wait_for_state(&pes[1], groups, Some("heard"));
        wait_for_state(&pes[0], groups, Some("synced"));
    }
    wait_for_tunnels(&pes[3], DOWN, &[0]);
    wait_for_tunnels(&pes[0], UP, &[3]);
    wait_for_tunnels(&pes[1], UP, &[0, 3]);
    let cross = |round| {
        for family in 0..2 {
            assert_once(
                &far,
                &FAR.addresses(2)[family],
                DOWN[family],
                round,
                &down[family].each_ref(),
            );
            // The switch gives the old host one copy, so no PE may give it another.
            assert_once(
                &new,
                &NEAR.addresses(2)[family],
                UP[family],
                round,
                &up[family].each_ref(),
            );
        }
    };
    cross(1);
    assert_eq!([1, 2].map(|pe| pes[pe].counter("forwarding/decapsulated")), [0, 0]);
    assert!(pes[0].counter("forwarding/shared-payload") >= 2 * u64::from(PACKETS));

    // From here on no report reaches a PE, as they go to the link that is cut.
    ce.links[0].near.cut();
    ce.ovs.wait_for_members(&MEMBERS[1..2]);
    ce.ovs.steer_igmp_and_mld(&MEMBERS[..1]);
    wait_for_tunnels(&pes[3], DOWN, &[1]);
    cross(2);

    // The old host leaves unheard, or it might answer the query after the other's leave.
    let down = down.map(|[new, _]| new);

    // The leaves land on the PE that has not heard the joins.
    ce.links[0].near.restore();
    wait_until_settled();
    wait_for_tunnels(&pes[3], DOWN, &[0]);
    drop(down);
    wait_for_tunnels(&pes[3], DOWN, &[]);
    pes[..2].iter().for_each(|pe| wait_for_state(pe, DOWN, None));
    assert_eq!(pes[2].counter("forwarding/decapsulated"), 0);

    let capture = Capture::of(&mut wire).decode_as(&format!("udp.port=={PORT},data"));
    capture.assert_well_formed(&format!(
        "igmp.type == 0x11 && igmp.maddr == {} && igmp.checksum.status == 1",
        DOWN[0]
    ));
    assert!(
        capture
            .count(&format!("icmpv6.type == 130 && icmpv6.mld.multicast_address == {}", DOWN[1]))
            > 0
    );
}
