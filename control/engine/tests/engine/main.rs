//! Whole routers in virtual time, judged by the packets and the routes that they send.

mod aliasing;
mod best_path;
mod bridging;
mod clearing;
mod convergence;
mod drain;
mod election;
mod encapsulations;
mod events;
mod explain;
mod harness;
mod igp_sync;
mod import;
mod layer3_segment;
mod multicast;
mod origination;
mod pe_ce;
mod properties;
mod reload;
mod repair;
mod showing;
mod simulation;
mod standards;
mod static_routes;
mod sync;
mod underlay;
