//! How a worker comes to read the tables of a new configuration. It does so between two bursts, so
//! no packet pays for the possibility.

use std::sync::Arc;
use std::time::Instant;

use plait_net::Renumbering;

use crate::police::Policers;
use crate::{Counters, TableReader};

/// All that one worker needs for a new configuration. It leaves what it had in the same place, for
/// another thread to free.
pub struct Handover {
    pub(crate) tables: TableReader,
    pub(crate) counters: Arc<Counters>,
    pub(crate) policers: Policers,
    pub(crate) ids: Arc<Renumbering>,
}

impl Handover {
    /// `ids` leads from the running configuration to that of the tables.
    pub fn new(mut tables: TableReader, ids: Arc<Renumbering>) -> Self {
        let counters = Arc::new(Counters::new(tables.0.enter().wiring.setup.interfaces.len()));
        Self { policers: policers(&mut tables), tables, counters, ids }
    }
}

pub(crate) fn policers(tables: &mut TableReader) -> Policers {
    let setup = &tables.0.enter().wiring.setup;
    Policers::new(setup.services.len() + setup.bridges.len(), Instant::now())
}
