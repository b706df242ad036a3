//! Benchmarks of the real `plait run`, through real ports.

mod generator;
mod memif;
mod port;
mod remote;
mod replay;
mod rfc2544;
mod router;
mod workers;

pub use self::memif::over_memif;
pub use self::remote::generate;
pub use self::workers::two_workers;
