//! The control socket: requests, reports, client and server.
//!
//! A client sends one [`Request`] as a line of JSON. The router answers with a line for each
//! [`Row`], and closes with [`Row::End`] or [`Row::Error`].

mod bridging;
mod client;
mod drain;
mod explain;
mod multicast;
mod reload;
mod report;
mod request;
mod server;
mod step;
mod tap;

pub use bridging::*;
pub use client::{ClientError, request};
pub use drain::*;
pub use explain::*;
pub use multicast::*;
pub use reload::*;
pub use report::*;
pub use request::{Request, Topic};
pub use server::{BindError, Query, Server};
pub use step::*;
pub use tap::*;

/// Where the socket is unless `--socket` says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/plait/plait.sock";
