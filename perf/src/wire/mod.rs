//! Benchmarks of the real `plait run`, through real ports.

mod generator;
mod memif;
mod rfc2544;
mod router;
mod workers;

pub use self::memif::over_memif;
pub use self::workers::two_workers;
