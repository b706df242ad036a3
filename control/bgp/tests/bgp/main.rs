//! The speaker from outside: its bytes, its sessions in virtual time, and its sockets.

mod captures;
mod constraint;
mod decision;
mod dynamic;
mod fabric;
mod families;
mod faults;
mod fixtures;
mod limits;
mod memory;
mod policy;
mod priority;
mod properties;
mod reflector;
mod restart;
mod roles;
mod routes;
mod script;
mod sessions;
mod sockets;
mod tshark;
