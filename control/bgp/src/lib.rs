//! A BGP speaker: codec, sessions, policy and RIB.
//!
//! A [`Speaker`] holds all the state, and has neither sockets nor a clock. Its owner runs a loop:
//! [`Transport::poll`] moves bytes, [`Speaker::tick`] runs timers, and [`Speaker::process`] turns
//! what has arrived into [`Change`]s.

mod bytes;
pub mod codec;
mod graceful_shutdown;
mod log_limit;
mod policy;
mod rib;
mod route;
mod session;
mod speaker;
mod transport;

pub use codec::{Capabilities, EncodeError, Family};
pub use rib::{Change, LocalRoute, PrefixMap, Route, Site};
pub use route::*;
pub use session::{
    Action, Caller, ConnectionId, MessageCounts, NeighborStatus, Objection, Refusal, SessionChange,
    State, VerdictCounts,
};

pub use speaker::{Bookmark, Find, RibEntry, Speaker, Transition};
pub use transport::{Listeners, Opener, Transport};
