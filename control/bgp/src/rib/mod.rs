//! The routes that we receive, originate and send.

mod adj_in;
mod adj_out;
mod audience;
mod batch;
mod details;
mod footprint;
mod leaf;
mod leaves;
mod prefix_map;
mod route_map;
mod table;
mod targets;

use std::sync::Arc;

pub(crate) use adj_in::AdjRibIn;
pub(crate) use adj_out::AdjRibOut;
pub(crate) use audience::Audience;
pub(crate) use leaves::BATCH;
use plait_config::Neighbor;
use plait_net::{InterfaceId, VrfId};
pub use prefix_map::PrefixMap;
pub(crate) use route_map::Class;
pub(crate) use table::{News, Source, Table};
pub(crate) use targets::Targets;

use crate::{Attributes, Nlri, Path, PeerId};

/// Where a neighbour is. A reload changes these ids, so no path holds them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Site {
    /// The table that the session runs in.
    pub vrf: VrfId,
    /// The link that it is on, unless it is several hops away.
    pub interface: Option<InterfaceId>,
}

impl From<&Neighbor> for Site {
    fn from(neighbor: &Neighbor) -> Self {
        Self { vrf: neighbor.vrf, interface: neighbor.interface }
    }
}

/// A received route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route<'a> {
    /// As it was announced, with its ESI and labels.
    pub nlri: Nlri,
    /// Its attributes and sender.
    pub path: &'a Arc<Path>,
    /// Where its sender is.
    pub site: Site,
}

/// A peer's route for one key came, changed or went. At least one side is set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Change<'a> {
    /// Whose route it is.
    pub peer: PeerId,
    /// The `new` of the last change for this peer and key.
    pub old: Option<Route<'a>>,
    /// What holds from now on.
    pub new: Option<Route<'a>>,
}

/// A route that we originate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LocalRoute {
    /// As it was advertised.
    pub nlri: Nlri,
    /// As they were advertised.
    pub attributes: Arc<Attributes>,
}
