//! The control plane of the real `plait run`, as packets and a BGP neighbour see it.

mod backlog;
mod convergence;
mod probe;
mod reflector;
mod segment;
mod site;
mod vrfs;

pub use self::backlog::backlog;
pub use self::convergence::convergence;
pub use self::reflector::reflector;
pub use self::vrfs::empty_vrfs;
use crate::suite::Suite;

/// How many samples to take with a million routes, where each takes many seconds.
fn long_rounds(suite: &Suite<'_>) -> usize {
    suite.rounds().min(5)
}
