//! The speaker from outside: its bytes, its sessions in virtual time, and its sockets.

mod captures;
mod decision;
mod fabric;
mod faults;
mod fixtures;
mod memory;
mod priority;
mod properties;
mod routes;
mod script;
mod sessions;
mod sockets;
mod tshark;
