//! Tests of the ports. Those that start DPDK run in a process and a network namespace of their own.

mod buffers;
mod examine;
mod linux;
mod machine;
mod memif;
mod memif_client;
mod plan;
mod preflight;
mod process;
mod sockets;
mod support;
mod wire;
