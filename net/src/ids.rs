//! Positions in the configuration's lists, which every layer uses in place of names.

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u16);

        impl $name {
            /// The position in the list.
            #[inline]
            pub fn index(self) -> usize {
                usize::from(self.0)
            }

            /// Pairs each item of a list with its id.
            pub fn enumerate<T>(list: &[T]) -> impl Iterator<Item = (Self, &T)> + Clone {
                (0..=u16::MAX).map(Self).zip(list)
            }
        }
    };
}

id! {
    /// A DPDK port.
    PortId
}
id! {
    /// What interfaces attach to: one port, or a bundle of ports.
    LinkId
}
id! {
    /// A routed interface, or one of the circuits of a bridge, which are numbered after those.
    InterfaceId
}
id! {
    /// A routing table, or one of the bridges' MAC-VRFs, which are numbered after those.
    VrfId
}
id! {
    /// A broadcast domain: a VLAN-based bridge, or one VLAN of a VLAN-aware one.
    BridgeId
}
id! {
    /// An Ethernet Segment that this PE is configured with.
    SegmentId
}

impl VrfId {
    /// The global table, which carries the tunnels.
    pub const UNDERLAY: Self = Self(0);
}
