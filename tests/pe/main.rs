//! The `plait` binary as a PE, in networks of namespaces.

mod aliasing;
mod appliance;
mod commands;
mod demo;
mod encapsulations;
mod explain;
mod far;
mod field_faults;
mod interop;
mod isolation;
mod kernel_side;
mod lifetime;
mod monitoring;
mod observing;
mod overload;
mod packets;
mod ports;
mod reload;
mod remote;
mod router;
mod site;
mod supervision;
mod taps;
mod threads;
mod wire_format;
