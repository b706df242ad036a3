//! Other implementations to test against.

mod bird;
mod frr;
mod gobgp;
mod ovs;
mod scripted;

pub use bird::Bird;
pub use frr::{Frr, FrrPe, FrrVrf};
pub use gobgp::GoBgp;
pub use ovs::{Lag, Ovs};
pub use scripted::{Heard, Listening, Scripted};
