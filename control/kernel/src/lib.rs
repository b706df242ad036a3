//! The Linux side: TAPs, namespaces, borrowed devices, routes and link state.
//!
//! Requests are plain calls, since the kernel serves rtnetlink within the sender's system call.
//! Only [`LinkWatch`] waits, and so needs tokio. Every object belongs to the network namespace of
//! the thread that made it, wherever it is used later.

mod borrowed;
mod error;
mod found;
mod inspect;
mod ioctl;
mod link_watch;
mod namespace;
mod netlink;
mod route_watch;
mod routes;
mod sysctl;
mod tap;
mod xdp;

pub use borrowed::Borrowed;
pub use error::{Error, shell_word};
pub use inspect::{Peer, inspect_device, inspect_tap};
pub use link_watch::{CarrierChange, LinkWatch};
pub use namespace::Namespace;
pub use route_watch::{Gateways, RouteWatch};
pub use routes::Routes;
pub use tap::{Tap, TapSettings};
