//! Real frames through `linux:` and `xdp:` ports.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use etherparse::{IpFragOffset, IpNumber, Ipv4Header};
use plait_ports::{Lcore, PortSettings, Ports, Sleeper, WorkerPorts, open};

use crate::support::*;
use crate::wire::{Wire, ip};

fn open_one(device: &str, mtu: u16, workers: usize) -> Ports {
    open(&settings(workers, [port(device, mtu)])).unwrap()
}

fn sleeper(worker: &WorkerPorts) -> Sleeper {
    Sleeper::new(worker.rx.iter().map(|(_, queue)| queue)).unwrap()
}

fn fragments() -> [Vec<u8>; 2] {
    [0, 8].map(|offset| {
        let mut header =
            Ipv4Header::new(64, 64, IpNumber::UDP, [192, 0, 2, 1], [192, 0, 2, 2]).unwrap();
        header.dont_fragment = false;
        header.more_fragments = offset == 0;
        header.fragment_offset = IpFragOffset::try_new(offset).unwrap();
        let mut frame = udp(1, 28)[..14].to_vec();
        header.write(&mut frame).unwrap();
        frame.extend([7; 64]);
        frame
    })
}

fn tagged(tags: &[u8], frame: &[u8]) -> Vec<u8> {
    [&frame[..12], tags, &frame[12..]].concat()
}

/// Receives with every worker until there are that many frames in all.
fn receive_by_worker(ports: &mut Ports, count: usize) -> Vec<Vec<Vec<u8>>> {
    let mut frames = vec![Vec::new(); ports.workers.len()];
    wait_until("the frames arrive", || {
        for (worker, frames) in ports.workers.iter_mut().zip(&mut frames) {
            frames.extend(poll(worker).iter().map(|packet| packet.data().to_vec()));
        }
        frames.concat().len() >= count
    });
    frames
}

fn fragments_arrive_as_sent(workers: usize) {
    let wire = Wire::to("eth0", 1500);
    let mut ports = open_one("linux:eth0", 1500, workers);
    fragments().iter().for_each(|frame| wire.send(frame));
    let mut frames = receive_by_worker(&mut ports, 2);
    frames.retain(|frames| !frames.is_empty());
    assert_eq!(frames, [fragments()]);
}

#[test]
fn fragments_are_not_reassembled() {
    isolated(|| fragments_arrive_as_sent(1));
}

#[test]
fn fragments_are_not_reassembled_for_two_workers_and_reach_the_same_one() {
    isolated(|| fragments_arrive_as_sent(2));
}

#[test]
fn vlan_tags_stay_in_the_frame_but_the_outer_type_becomes_802_1q() {
    isolated(|| {
        let wire = Wire::to("eth0", 1508);
        let port = PortSettings { vlan_tags: 2, ..port("linux:eth0", 1500) };
        let worker = &mut open(&settings(1, [port])).unwrap().workers[0];
        let single = tagged(&[0x81, 0, 0xa0, 20], &udp(1, 1500));
        let double = |[a, b]: [u8; 2]| tagged(&[a, b, 0, 30], &single);
        wire.send(&single);
        wire.send(&double([0x88, 0xa8]));
        assert_eq!(receive(worker, 2), [single.clone(), double([0x81, 0])]);
    });
}

#[test]
fn jumbo_frames_cross_in_one_buffer_and_one_byte_too_many_still_arrives() {
    isolated(|| {
        let wire = Wire::to("eth0", 9001);
        let worker = &mut open_one("linux:eth0", 9000, 1).workers[0];
        wire.send(&udp(1, 9000));
        wire.send(&udp(2, 9001));
        assert_eq!(receive(worker, 2), [udp(1, 9000), udp(2, 9001)]);
        send(worker, 0, &udp(3, 9000));
        assert_eq!(wire.receive(), udp(3, 9000));
    });
}

#[test]
fn one_byte_too_many_arrives_when_the_mtu_just_fills_a_ring_slot() {
    isolated(|| {
        let wire = Wire::to("eth0", 2000);
        let ports = [port("linux:eth0", 1967), port("linux:eth0", 1968)];
        let worker = &mut open(&settings(1, ports)).unwrap().workers[0];
        wire.send(&udp(1, 1968));
        assert_eq!(receive(worker, 2), [udp(1, 1968), udp(1, 1968)]);
    });
}

#[test]
fn two_workers_split_the_flows_and_each_sends_on_its_own_queue() {
    isolated(|| {
        let wire = Wire::to("eth0", 1500);
        let mut ports = open_one("linux:eth0", 1500, 2);
        let sent: BTreeSet<_> = (0..64).map(|flow| udp(flow, 100)).collect();
        sent.iter().for_each(|frame| wire.send(frame));
        let shares = receive_by_worker(&mut ports, 64);
        assert!(shares.iter().all(|share| !share.is_empty()));
        thread::scope(|scope| {
            for (worker, share) in ports.workers.iter_mut().zip(shares) {
                assert!(!worker.tx[0].is_shared());
                scope.spawn(move || {
                    let _lcore = Lcore::register().unwrap();
                    share.iter().for_each(|frame| send(worker, 0, frame));
                });
            }
        });
        assert_eq!((0..64).map(|_| wire.receive()).collect::<BTreeSet<_>>(), sent);
    });
}

#[test]
fn frames_that_the_host_sends_are_not_received() {
    isolated(|| {
        let wire = Wire::to("eth0", 1500);
        let mut ports = open_one("linux:eth0", 1500, 2);
        Wire::on("eth0").send(&udp(1, 100));
        wire.send(&udp(2, 100));
        assert_eq!(receive_by_worker(&mut ports, 1).concat(), [udp(2, 100)]);
    });
}

#[test]
fn a_full_ring_counts_as_missed() {
    isolated(|| {
        let wire = Wire::to("eth0", 1500);
        let mut ports = open_one("linux:eth0", 1500, 1);
        (0..1100).for_each(|flow| wire.send(&udp(flow, 100)));
        wait_until("76 are missed", || ports.ports[0].stats().unwrap().missed == 76);
        assert_eq!(receive(&mut ports.workers[0], 1024).len(), 1024);
        let stats = ports.ports[0].stats().unwrap();
        assert_eq!((stats.rx_packets, stats.missed), (1024, 76));
    });
}

#[test]
fn the_device_keeps_its_flags_mtu_and_address() {
    isolated(|| {
        let _wires = [Wire::to("eth0", 4000), Wire::to("eth1", 1400)];
        ip("link set eth1 promisc off");
        let show = || ["eth0", "eth1"].map(|name| ip(&format!("link show {name}")));
        wait_until("both are up", || show().iter().all(|link| link.contains("state UP")));
        let before = show();
        let ports =
            open(&settings(1, [port("linux:eth0", 3000), port("linux:eth1", 1400)])).unwrap();
        assert_eq!(show(), before);
        assert!(before[0].contains(&ports.ports[0].mac().to_string()));
        assert!(ports.ports[0].unfinished_checksums());
        assert!(!ports.ports[0].set_link(false).unwrap());
        drop(ports);
        assert_eq!(show(), before);
    });
}

fn sleeps_until_there_is_work(device: &str) {
    let wire = Wire::to("eth0", 1500);
    let worker = &mut open_one(device, 1500, 1).workers[0];
    let mut sleeper = sleeper(worker);
    assert!(sleeper.all_pollable());
    let is_quiet = |sleeper: &mut Sleeper| !sleeper.sleep(Duration::ZERO);
    assert!(is_quiet(&mut sleeper));

    wire.send(&udp(1, 100));
    assert!(sleeper.sleep(PATIENCE));
    receive(worker, 1);
    assert!(is_quiet(&mut sleeper));

    let waker = sleeper.waker();
    thread::spawn(move || waker.wake());
    assert!(sleeper.sleep(PATIENCE));
    assert!(is_quiet(&mut sleeper));

    ip("link set eth0 down");
    sleeper.sleep(Duration::ZERO);
    assert!(is_quiet(&mut sleeper));

    ip("link set eth0 up");
    Wire::on("eth0-peer").send(&udp(2, 100));
    assert_eq!(receive(worker, 1), [udp(2, 100)]);
}

#[test]
fn a_worker_sleeps_on_a_packet_socket_even_when_the_device_is_down() {
    isolated(|| sleeps_until_there_is_work("linux:eth0"));
}

#[test]
fn a_worker_sleeps_on_an_xdp_socket_even_when_the_device_is_down() {
    isolated(|| sleeps_until_there_is_work("xdp:eth0"));
}

#[test]
fn xdp_echoes_through_every_buffer_of_its_pool_and_detaches() {
    isolated(|| {
        let wire = Wire::to("eth0", 1500);
        let mut ports = open_one("xdp:eth0", 1500, 1);
        assert!(ip("link show eth0").contains("xdp") && ip("link show eth0").contains("PROMISC"));
        // With the other buffers held, the driver must use those at the far end of the pool.
        let mut held = Vec::new();
        assert!(ports.pools[1].alloc_bulk(&mut held, ports.pools[1].available() as u16 - 1024));
        let worker = &mut ports.workers[0];
        for flow in 0..4096 {
            wire.send(&udp(flow, 1500));
            let mut packets = Vec::new();
            while packets.is_empty() {
                assert!(sleeper(worker).sleep(PATIENCE), "frame {flow} is lost");
                packets = poll(worker);
            }
            assert_eq!(worker.tx[0].send(&mut packets), 1);
            assert_eq!(wire.receive(), udp(flow, 1500));
        }
        drop(ports);
        assert!(!ip("link show eth0").contains("xdp"));
    });
}

#[test]
fn xdp_works_beside_a_jumbo_port_and_leaves_what_it_cannot_hold() {
    isolated(|| {
        let (wire, _jumbo) = (Wire::to("eth0", 1500), Wire::to("eth1", 9000));
        let mut ports =
            open(&settings(2, [port("xdp:eth0", 1500), port("linux:eth1", 9000)])).unwrap();
        for worker in &mut ports.workers {
            assert!(worker.tx[0].is_shared());
            let mut packets = vec![packet(worker, &udp(1, 1500)), packet(worker, &udp(2, 9000))];
            assert_eq!(worker.tx[0].send(&mut packets), 1);
            assert_eq!(packets[0].data(), udp(2, 9000));
            assert_eq!(wire.receive(), udp(1, 1500));
        }
    });
}

#[test]
fn frames_sent_without_carrier_are_lost_and_not_delivered_late() {
    isolated(|| {
        drop(Wire::to("eth0", 1500));
        let worker = &mut open_one("linux:eth0", 1500, 1).workers[0];
        ip("link set eth0-peer down");
        wait_until("carrier is lost", || !ip("link show eth0").contains("state UP"));
        send(worker, 0, &udp(1, 100));
        ip("link set eth0-peer up");
        let wire = Wire::on("eth0-peer");
        wait_until("carrier is back", || ip("link show eth0").contains("state UP"));
        send(worker, 0, &udp(2, 100));
        assert_eq!(wire.receive(), udp(2, 100));
    });
}
