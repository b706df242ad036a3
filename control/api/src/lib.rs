//! The control socket: requests, reports, client and server.
//!
//! A client sends one [`Request`] as a line of JSON. The router answers with a line for each
//! [`Row`], and closes with [`Row::End`] or [`Row::Error`].

mod bridging;
mod clear;
mod client;
mod counter;
mod drain;
mod events;
mod explain;
mod facts;
mod filter;
mod forwarding;
mod interfaces;
mod multicast;
mod reload;
mod request;
mod router;
mod routes;
mod row;
mod segments;
mod server;
mod sessions;
mod show;
mod step;
mod tap;

pub use bridging::*;
pub use clear::{Clear, Cleared, Subject};
pub use client::{ClientError, request};
pub use counter::Counter;
pub use drain::*;
pub use events::*;
pub use explain::*;
pub use filter::{Filter, SourceKind, is_of_bridge};
pub use forwarding::*;
pub use interfaces::*;
pub use multicast::*;
pub use reload::*;
pub use request::Request;
pub use router::*;
pub use routes::*;
pub use row::Row;
pub use segments::*;
pub use server::{BindError, Query, Server};
pub use sessions::*;
pub use show::{Show, Topic};
pub use step::*;
pub use tap::*;

/// Where the socket is unless `--socket` says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/plait/plait.sock";
