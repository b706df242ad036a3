//! Routing protocols on the real binary, with FRR, BIRD and GoBGP as the other side.

mod fabric;
mod igp_sync;
mod irb;
mod network;
mod observe;
mod pe_ce;
mod reflector;
mod resilience;
mod underlay_daemon;
