//! The control socket: requests, reports, client and server.
//!
//! A client sends one [`Request`] as a line of JSON. The router answers with a line for each
//! [`Row`], and closes with [`Row::End`] or [`Row::Error`].

mod bridging;
mod clear;
mod client;
mod drain;
mod events;
mod explain;
mod facts;
mod filter;
mod forwarding;
mod multicast;
mod reload;
mod report;
mod request;
mod router;
mod server;
mod show;
mod step;
mod tap;

pub use bridging::*;
pub use clear::{Clear, Cleared, Subject};
pub use client::{ClientError, request};
pub use drain::*;
pub use events::*;
pub use explain::*;
pub use filter::{Filter, SourceKind, is_of_bridge};
pub use forwarding::*;
pub use multicast::*;
pub use reload::*;
pub use report::*;
pub use request::Request;
pub use router::*;
pub use server::{BindError, Query, Server};
pub use show::{Show, Topic};
pub use step::*;
pub use tap::*;

/// Where the socket is unless `--socket` says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/plait/plait.sock";
