//! The control plane of the real `plait run`, as packets and a BGP neighbour see it.

mod backlog;
mod convergence;
mod probe;
mod segment;
mod site;
mod vrfs;

pub use self::backlog::backlog;
pub use self::convergence::convergence;
pub use self::vrfs::empty_vrfs;
