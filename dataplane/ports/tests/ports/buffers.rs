//! Packets, pools and queues, on DPDK's ring and null devices.

use plait_ports::{Checksum, HEADROOM, Mbuf, Settings, Sleeper, open};

use crate::support::*;

#[test]
fn a_packet_grows_and_shrinks_only_within_its_buffer() {
    isolated(|| {
        let worker = &open(&settings(1, [])).unwrap().workers[0];
        let mut packet = packet(worker, b"abcdef");
        assert_eq!(packet.reframe(2, 3).unwrap(), b"cde");
        assert_eq!(packet.reframe(-1, 5).unwrap(), b"bcdef");

        let before = HEADROOM as isize + 1;
        for (shift, length) in
            [(-before - 1, 1), (-1 << 16, 1), (0, 2048), (0, usize::MAX), (1 << 16, 0)]
        {
            assert_eq!(packet.reframe(shift, length), None);
        }
        assert_eq!(packet.data(), b"bcdef");
        assert!(packet.reframe(-before, HEADROOM + 2048).is_some());
        assert_eq!(packet.len(), HEADROOM + 2048);
        assert_eq!([packet.ip_checksum(), packet.l4_checksum()], [Checksum::Unknown; 2]);
    });
}

#[test]
fn every_buffer_returns_to_its_pool() {
    isolated(|| {
        let settings = Settings { buffers: Some(3000), ..settings(1, []) };
        let pool = open(&settings).unwrap().pools[0];
        let mut packets = Vec::new();
        assert!(!pool.alloc_bulk(&mut packets, 3001) && packets.is_empty());
        assert!(pool.alloc_bulk(&mut packets, 3000) && pool.alloc().is_none());
        packets.truncate(1000);
        assert_eq!((pool.in_use(), pool.available()), (1000, 2000));
        Mbuf::free_bulk(&mut packets);
        assert_eq!((pool.in_use(), packets.len()), (0, 0));
    });
}

#[test]
fn a_shared_payload_lasts_as_long_as_a_packet_refers_to_it() {
    isolated(|| {
        let worker = &open(&settings(1, [])).unwrap().workers[0];
        let shared = packet(worker, b"abcdef").share(2);
        let mut copies = vec![packet(worker, b"1ab----"), packet(worker, b"22ab----")];
        assert!(copies.iter_mut().all(|copy| copy.end_with(&shared) && copy.is_chained()));
        assert!(!copies[0].end_with(&shared) && !packet(worker, b"----").end_with(&shared));
        assert_eq!((copies[1].data(), shared.as_ref()), (&b"22ab"[..], &b"abcdef"[..]));
        drop((shared, copies.pop()));
        assert_eq!(Vec::from_iter(copies[0].segments()), [&b"1ab"[..], b"cdef"]);
        assert_eq!(worker.pool.in_use(), 2);
        Mbuf::free_bulk(&mut copies);
        assert_eq!(worker.pool.in_use(), 0);
    });
}

#[test]
fn sending_leaves_what_the_driver_refuses_and_receiving_never_allocates() {
    isolated(|| {
        let worker = &mut open(&settings(1, [port("dpdk:net_ring0", 1500)])).unwrap().workers[0];
        let mut packets: Vec<_> = (0..1030).map(|flow| packet(worker, &udp(flow, 46))).collect();
        while worker.tx[0].send(&mut packets) != 0 {}
        // The driver's ring has 1024 slots, one of which stays empty.
        let left: Vec<_> = packets.iter().map(|packet| packet.data().to_vec()).collect();
        assert_eq!(left, (1023..1030).map(|flow| udp(flow, 46)).collect::<Vec<_>>());

        let (queue, mut packets) = (&mut worker.rx[0].1, Vec::with_capacity(10));
        assert_eq!([4, 32, 32].map(|max| queue.receive(&mut packets, max)), [4, 6, 0]);
        assert_eq!((packets.capacity(), packets[9].data()), (10, &udp(9, 46)[..]));
    });
}

#[test]
fn a_port_closes_only_after_its_queues() {
    isolated(|| {
        let devices = [port("dpdk:net_null0,size=100", 1500), port("dpdk:net_ring0", 1500)];
        let mut ports = open(&settings(1, devices)).unwrap();
        let (ring, null) = (ports.ports.pop().unwrap(), ports.ports.pop().unwrap());
        assert!(ring.set_link(false).unwrap() && !ring.link().unwrap().up);
        assert!(ring.set_link(true).unwrap() && ring.link().unwrap().up);
        assert_eq!(null.driver(), "net_null");

        assert!(!null.close());
        assert_eq!(poll(&mut ports.workers[0])[0].len(), 100);
        let queues = ports.workers[0].rx.iter().map(|(_, queue)| queue);
        assert!(!Sleeper::new(queues).unwrap().all_pollable());
        ports.workers.clear();
        assert!(ring.close());
    });
}

#[test]
fn ports_with_one_queue_are_spread_over_the_workers() {
    isolated(|| {
        let folder = tempfile::tempdir().unwrap();
        let memif = |name| port(&format!("memif:{}/{name}", folder.path().display()), 1500);
        let devices = [memif("a"), memif("b"), port("dpdk:net_null0", 1500)];
        let ports = open(&settings(2, devices)).unwrap();
        for (worker, polled) in ports.workers.iter().zip([[0, 2], [1, 2]]) {
            assert!(worker.rx.iter().map(|(port, _)| port.0).eq(polled));
            assert!(worker.tx.iter().map(|queue| queue.is_shared()).eq([true, true, false]));
        }
    });
}
