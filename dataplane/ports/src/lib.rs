//! Starts DPDK and opens the configured ports.
