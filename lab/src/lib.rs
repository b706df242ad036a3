//! Networks of Linux namespaces, for the demo and the tests.
//!
//! A lab reads as a story: the topology, an action, and what must be seen.
//!
//! ```no_run
//! use plait_lab::{Lab, Stream};
//!
//! let lab = Lab::new();
//! let (a, b) = (lab.node("a"), lab.node("b"));
//! let link = lab.link(&a, "eth0", &b, "eth0");
//! link.near.address("192.0.2.1/24");
//! link.far.address("192.0.2.2/24");
//!
//! let mut stream = Stream::between(&a, &b, "192.0.2.2").flows(16).start();
//! stream.warm_up();
//! link.far.cut();
//! stream.wait_for_packets(100);
//! link.far.restore();
//! stream.wait_until_every_flow_delivers();
//!
//! assert_eq!(stream.stop().duplicated, 0);
//! ```
//!
//! A step that cannot be done panics with the reason; see [`Lab::exit_on_failure`] for programs.
//! Only [`peers`] and [`tshark`] need more than iproute2 and ethtool.

mod device;
mod freeze;
mod lab;
mod link;
mod must;
mod node;
pub mod peers;
mod plait;
mod process;
mod require;
mod traffic;
pub mod tshark;
mod wait;
mod widen;

pub use device::{Counters, Device};
pub use freeze::Frozen;
pub use lab::Lab;
pub use link::{Link, Switch};
pub use nix::sys::signal::Signal;
pub use node::Node;
pub use plait::{Plait, rows};
pub use process::Process;
pub use require::{find_program, require, require_root};
pub use traffic::{FlowReport, Frame, Report, Stream, StreamPlan, Wire};
pub use wait::{PATIENCE, uninterrupted, wait_for, wait_until};
