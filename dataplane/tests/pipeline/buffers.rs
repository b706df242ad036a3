//! What ports say about packets, and buffers that run out.

use plait_dataplane::{Buffers, Heap, HeapPacket, HeapShared, Packet};
use plait_net::Mac;

use crate::harness::{Inspected, Outcome, Router};
use crate::packets::*;
use crate::topology::*;

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    None,
    Chained,
    IpVerified,
    UdpVerified,
    NoHeadroom,
}

#[derive(Clone)]
struct Marked(HeapPacket, Mark);

impl Packet for Marked {
    type Shared = HeapShared;

    fn share(self, head: usize) -> HeapShared {
        self.0.share(head)
    }

    fn end_with(&mut self, shared: &HeapShared) -> bool {
        self.0.end_with(shared)
    }

    fn data(&self) -> &[u8] {
        self.0.data()
    }

    fn data_mut(&mut self) -> &mut [u8] {
        self.0.data_mut()
    }

    fn reframe(&mut self, shift: isize, length: usize) -> Option<&mut [u8]> {
        if shift < 0 && self.1 == Mark::NoHeadroom { None } else { self.0.reframe(shift, length) }
    }

    fn is_chained(&self) -> bool {
        self.1 == Mark::Chained
    }

    fn ip_checksum_verified(&self) -> bool {
        self.1 == Mark::IpVerified
    }

    fn udp_checksum_verified(&self) -> bool {
        self.1 == Mark::UdpVerified
    }

    fn offload_udp6_checksum(&mut self, ethernet_len: usize) {
        self.0.offload_udp6_checksum(ethernet_len);
    }
}

impl Inspected for Marked {
    fn offloaded(&self) -> Option<usize> {
        self.0.offloaded
    }
}

/// Gives the pipeline no buffer, though a test can still copy its frames in.
#[derive(Clone, Copy)]
struct Exhausted;

impl Buffers for Exhausted {
    type Packet = Marked;

    fn allocate(&self, _: usize) -> Option<Marked> {
        None
    }

    fn copy(&self, bytes: &[u8]) -> Option<Marked> {
        Some(Marked(Heap.copy(bytes)?, Mark::None))
    }
}

fn receive((port, frame): OnPort, mark: Mark) -> Outcome {
    Router::build(setup(), Exhausted).receive_packet(port, Marked(Heap.copy(&frame).unwrap(), mark))
}

#[test]
fn the_ports_verdict_on_the_ip_checksum_covers_only_the_outer_header() {
    let ip = to(Family::V4, HOSTS);
    let (port, frame) = CORE.incoming(&VXLAN_V4.wrap(&ip));
    let bad_outer = (port, with_byte(frame, 14 + 10, |byte| !byte));
    receive(bad_outer.clone(), Mark::IpVerified).is_sent(ACCESS, &ip.aged());
    receive(bad_outer, Mark::UdpVerified).is_dropped("bad-ip-checksum");

    let payload = with_byte(VXLAN_V4.payload(&ip), 22 + 10, |byte| !byte);
    let bad_inner = CORE.incoming(&VXLAN_V4.datagram(VXLAN_V4.vtep(2), &payload));
    receive(bad_inner, Mark::IpVerified).is_dropped("bad-ip-checksum");
}

#[test]
fn the_ports_verdict_on_the_udp_checksum_is_trusted() {
    let ip = to(Family::V6, HOSTS);
    for shape in SHAPES {
        let frame = CORE.incoming(&shape.wrap(&ip).udp_checksum([1, 2]));
        receive(frame.clone(), Mark::UdpVerified).is_sent(shape.access(), &ip.aged());
        receive(frame, Mark::IpVerified).is_dropped("bad-udp-checksum");
    }
    let absent = CORE.incoming(&MPLS_V6.wrap(&ip).udp_checksum([0, 0]));
    receive(absent, Mark::UdpVerified).is_dropped("bad-udp-checksum");
}

#[test]
fn a_chained_frame_is_oversize() {
    let frames = FAMILIES.map(|family| TAGGED.incoming(&to(family, HOSTS)));
    for frame in frames.into_iter().chain([TAGGED.frame(Mac::BROADCAST, ARP, &[0; 28])]) {
        let outcome = receive(frame, Mark::Chained);
        assert_eq!(outcome.is_dropped("oversize").interfaces[&(TAGGED.id.0, "oversize")], 1);
    }
}

#[test]
fn a_packet_without_room_for_its_headers_is_dropped_and_not_counted_as_sent() {
    for network in SHAPES.map(|shape| shape.network).into_iter().chain([TAGGED.network()]) {
        let outcome = receive(ACCESS.incoming(&to(Family::V4, network)), Mark::NoHeadroom);
        outcome.is_dropped("no-buffer").with_events(&[]);
        assert!(outcome.interfaces.keys().all(|(_, name)| name.starts_with("rx-")));
    }
}

#[test]
fn a_packet_without_buffers_for_its_fragments_is_dropped_once() {
    let ip = to(Family::V4, NARROW.network()).fragmentable().sized(1500);
    receive(ACCESS.incoming(&ip), Mark::None).is_dropped("no-buffer");
}
