//! The command line.

use std::path::PathBuf;

use clap::{Parser, Subcommand};
use plait_api::Topic;
use tracing::Level;

/// A virtual PE: DPDK forwarding, BGP-EVPN and multihoming for routed services.
#[derive(Parser)]
#[command(version = env!("PLAIT_VERSION"))]
pub struct Cli {
    /// The router's control socket
    #[arg(long, global = true, value_name = "PATH", default_value = plait_api::DEFAULT_SOCKET)]
    pub socket: PathBuf,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a router until SIGTERM or Ctrl-C
    Run {
        /// Its configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
        /// How much to log: error, warn, info or debug
        #[arg(long, value_name = "LEVEL", default_value = "info")]
        log_level: Level,
    },
    /// Check a configuration, without touching any device
    Check {
        /// The configuration
        file: PathBuf,
    },
    /// Ask a running router
    Show {
        /// What to report on
        topic: Topic,
        /// Print JSON in place of tables
        #[arg(long)]
        json: bool,
    },
    /// Build three PEs in network namespaces, and watch IP aliasing survive a link cut
    Demo,
}
