//! A worker's counters. Only it writes them, so an increment needs no locked instruction.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use plait_net::{InterfaceId, Renumbering};

use crate::{BURST, Class};

/// Declares an enum whose variants have names that users see.
macro_rules! named {
    ($(#[$doc:meta])* $type:ident { $($(#[doc = $meaning:literal])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $type {
            $($(#[doc = $meaning])* $variant,)*
        }

        impl $type {
            /// Every variant, in order.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// The name that users see.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it means, in a sentence for users.
            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($($meaning),*).trim_start(),)*
                }
            }
        }
    };
}
pub(crate) use named;

named! {
    /// Why a worker dropped a packet.
    DropReason {
        /// It is shorter than its headers say, or too short for a NIC to send.
        Truncated = "truncated",
        /// It is longer than the MTU of the interface that it came in on.
        Oversize = "oversize",
        /// No interface on the port has its VLAN tags.
        NoInterface = "no-interface",
        /// The interface is down or standing by.
        InterfaceDown = "interface-down",
        /// It is addressed to another station.
        OtherMac = "other-mac",
        /// It is neither IP, nor ARP, nor LACP.
        UnknownEtherType = "unknown-ether-type",
        /// Its IP version or a length is impossible.
        BadIpHeader = "bad-ip-header",
        /// Its IPv4 header's checksum is wrong.
        BadIpChecksum = "bad-ip-checksum",
        /// It has an address that may not be forwarded.
        Martian = "martian",
        /// It is multicast or broadcast, and not for this router.
        Multicast = "multicast",
        /// No interface or PE wants its group from its source.
        NoReceiver = "no-receiver",
        /// It is multicast, and has not come the way that leads to its source.
        ReversePath = "reverse-path",
        /// Its tunnel's headers are wrong, or ask for what we do not do.
        BadTunnelHeader = "bad-tunnel-header",
        /// Its outer UDP checksum is wrong, or absent where it is needed.
        BadUdpChecksum = "bad-udp-checksum",
        /// It is a fragment of a tunnel packet.
        TunnelFragment = "tunnel-fragment",
        /// No VRF or bridge has its VNI.
        UnknownVni = "unknown-vni",
        /// No VRF, bridge or segment has its label.
        UnknownLabel = "unknown-label",
        /// No VRF has its SID for its IP version.
        UnknownSid = "unknown-sid",
        /// Its inner frame is not addressed to the Router's MAC.
        OtherInnerMac = "other-inner-mac",
        /// The tunnel met congestion, and the packet cannot carry the mark.
        EcnCongestion = "ecn-congestion",
        /// No route covers its destination.
        NoRoute = "no-route",
        /// Its route's group, or the tunnel's, has no member.
        NoNextHop = "no-next-hop",
        /// Its route says so.
        Blackhole = "blackhole",
        /// Its TTL or hop limit ran out.
        TtlExpired = "ttl-expired",
        /// It does not fit the way out, and may not be fragmented.
        TooBig = "too-big",
        /// The way out is down, with no repair path.
        LinkDown = "link-down",
        /// It came through a tunnel, and the next one could have led it round in a circle.
        TunnelLoop = "tunnel-loop",
        /// A bridge does not pass frames for 01:80:c2:00:00:0x.
        ReservedMac = "reserved-mac",
        /// Its source is a group address, or zero.
        BadSourceMac = "bad-source-mac",
        /// Its source is sticky, a duplicate or our gateway's, and belongs elsewhere.
        PinnedMac = "pinned-mac",
        /// It has a VLAN tag beyond those of its circuit or tunnel.
        InnerVlan = "inner-vlan",
        /// Its destination is on the circuit that it came from.
        SameCircuit = "same-circuit",
        /// It came through a tunnel, and its destination is behind another.
        SplitHorizon = "split-horizon",
        /// Its destination is unknown, and it may not be flooded.
        UnknownMac = "unknown-mac",
        /// There was no buffer, or no room in it.
        NoBuffer = "no-buffer",
        /// The port did not take it.
        TxFull = "tx-full",
    }
}

named! {
    /// What a worker did besides plain routing.
    Event {
        /// Put a packet into a tunnel.
        Encapsulated = "encapsulated",
        /// Took a packet out of a tunnel.
        Decapsulated = "decapsulated",
        /// Cut a packet into fragments.
        Fragmented = "fragmented",
        /// Sent a packet to another PE of the segment, as the link here was down.
        Repaired = "repaired",
        /// Sent a packet on to another PE from an anycast VTEP.
        Rerouted = "rerouted",
        /// Flooded a frame, with however many copies.
        Flooded = "flooded",
        /// Routed a multicast packet, with however many copies.
        Replicated = "replicated",
        /// Sent a copy that refers to the original's payload.
        SharedPayload = "shared-payload",
        /// Finished a checksum that a virtual peer had left to its hardware.
        ChecksumFinished = "checksum-finished",
    }
}

named! {
    /// What is counted for each interface.
    InterfaceCount {
        /// Frames taken in.
        RxPackets = "rx-packets",
        /// Their bytes.
        RxBytes = "rx-bytes",
        /// Frames queued for sending.
        TxPackets = "tx-packets",
        /// Their bytes.
        TxBytes = "tx-bytes",
        /// Frames that came in above the MTU.
        Oversize = "oversize",
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Relaxed);
    }

    #[inline(always)]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The counters of one interface, on a cache line of their own.
#[derive(Debug, Default)]
#[repr(align(64))]
struct InterfaceCounters([Counter; InterfaceCount::ALL.len()]);

/// One worker's counters.
#[derive(Debug)]
pub struct Counters {
    pub(crate) drops: CachePadded<[Counter; DropReason::ALL.len()]>,
    pub(crate) events: [Counter; Event::ALL.len()],
    pub(crate) punted: [Counter; Class::ALL.len()],
    pub(crate) punts_dropped: [Counter; Class::ALL.len()],
    /// By the number of packets in them.
    pub(crate) bursts: [Counter; BURST + 1],
    pub(crate) busy_nanoseconds: Counter,
    interfaces: Box<[InterfaceCounters]>,
}

impl Counters {
    pub(crate) fn new(interfaces: usize) -> Self {
        Self {
            drops: DropReason::ALL.map(|_| Counter::default()).into(),
            events: Default::default(),
            punted: Default::default(),
            punts_dropped: Default::default(),
            bursts: std::array::from_fn(|_| Counter::default()),
            busy_nanoseconds: Counter::default(),
            interfaces: (0..interfaces).map(|_| InterfaceCounters::default()).collect(),
        }
    }

    /// Takes the values of the counters that these succeed.
    pub(crate) fn copy(&self, old: &Self, ids: &Renumbering) {
        let copy = |new: &[Counter], old: &[Counter]| {
            new.iter().zip(old).for_each(|(new, old)| new.0.store(old.get(), Relaxed));
        };
        let Self { drops, events, punted, punts_dropped, bursts, busy_nanoseconds, interfaces } =
            old;
        copy(&self.bursts, bursts);
        self.busy_nanoseconds.0.store(busy_nanoseconds.get(), Relaxed);
        copy(&self.drops[..], &drops[..]);
        copy(&self.events, events);
        copy(&self.punted, punted);
        copy(&self.punts_dropped, punts_dropped);
        for (id, former) in InterfaceId::enumerate(interfaces) {
            ids.of(id).into_iter().for_each(|id| copy(&self.interfaces[id.index()].0, &former.0));
        }
    }

    /// Packets dropped for a reason.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize].get()
    }

    /// How often something was done.
    pub fn event(&self, event: Event) -> u64 {
        self.events[event as usize].get()
    }

    /// Packets put in a punt ring.
    pub fn punted(&self, class: Class) -> u64 {
        self.punted[class as usize].get()
    }

    /// Packets kept out of a punt ring, by its policer or because it was full.
    pub fn punts_dropped(&self, class: Class) -> u64 {
        self.punts_dropped[class as usize].get()
    }

    /// Each size of burst, with how many of that size the ports have given.
    pub fn bursts(&self) -> impl Iterator<Item = (usize, u64)> {
        self.bursts.iter().map(Counter::get).enumerate()
    }

    /// The time spent on packets, as against looking or waiting for some.
    pub fn busy(&self) -> Duration {
        Duration::from_nanos(self.busy_nanoseconds.get())
    }

    /// A count for an interface.
    pub fn interface(&self, interface: InterfaceId, count: InterfaceCount) -> u64 {
        self.interfaces[interface.index()].0[count as usize].get()
    }

    #[inline(always)]
    pub(crate) fn note(&self, event: Event) {
        self.events[event as usize].add(1);
    }

    pub(crate) fn note_drop(&self, reason: DropReason) {
        self.drops[reason as usize].add(1);
    }

    pub(crate) fn note_oversize(&self, interface: InterfaceId) {
        self.interfaces[interface.index()].0[InterfaceCount::Oversize as usize].add(1);
    }

    #[inline(always)]
    pub(crate) fn note_received(&self, interface: InterfaceId, packets: usize, bytes: usize) {
        let counts = &self.interfaces[interface.index()].0;
        counts[InterfaceCount::RxPackets as usize].add(packets);
        counts[InterfaceCount::RxBytes as usize].add(bytes);
    }

    #[inline(always)]
    pub(crate) fn note_sent(&self, interface: InterfaceId, packets: usize, bytes: usize) {
        let counts = &self.interfaces[interface.index()].0;
        counts[InterfaceCount::TxPackets as usize].add(packets);
        counts[InterfaceCount::TxBytes as usize].add(bytes);
    }
}
