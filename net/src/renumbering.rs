//! Ids are positions in a configuration's lists, so a reload gives the same things other ids.

use crate::{BridgeId, InterfaceId, LinkId, SegmentId, VrfId};

/// For each id in one configuration, that of the same thing in another, if that has it.
#[derive(Debug, Clone, Default)]
pub struct Renumbering {
    /// Ports and bundles.
    pub links: Vec<Option<LinkId>>,
    /// Routed interfaces and circuits.
    pub interfaces: Vec<Option<InterfaceId>>,
    /// Routing tables and MAC-VRFs.
    pub vrfs: Vec<Option<VrfId>>,
    /// Broadcast domains.
    pub bridges: Vec<Option<BridgeId>>,
    /// Segments.
    pub segments: Vec<Option<SegmentId>>,
}

impl Renumbering {
    /// The same with the other configuration's ids. `None` if it names something that is not there.
    pub fn of<T: Renumber>(&self, value: T) -> Option<T> {
        value.renumber(self)
    }
}

/// A value that holds ids.
pub trait Renumber: Sized {
    /// See [`Renumbering::of`].
    fn renumber(self, ids: &Renumbering) -> Option<Self>;
}

macro_rules! renumber {
    ($($id:ident in $list:ident),*) => {
        $(impl Renumber for $id {
            fn renumber(self, ids: &Renumbering) -> Option<Self> {
                *ids.$list.get(self.index())?
            }
        })*
    };
}

renumber! {
    LinkId in links, InterfaceId in interfaces, VrfId in vrfs, BridgeId in bridges,
    SegmentId in segments
}

impl<T: Renumber> Renumber for Option<T> {
    fn renumber(self, ids: &Renumbering) -> Option<Self> {
        self.map_or(Some(None), |value| ids.of(value).map(Some))
    }
}
