//! The command line.

use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};

/// Where the package's service looks for its configuration.
pub const DEFAULT_CONFIG: &str = "/etc/plait/plait.toml";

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

/// Ends the process as clap does for a wrong command line.
pub fn refuse<T>(why: String) -> T {
    let error = clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, why + "\n");
    error.with_cmd(&Cli::command()).exit()
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a router until SIGTERM or Ctrl-C
    Run {
        /// Its configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
        #[command(flatten)]
        log: crate::run::Log,
    },
    /// Check a configuration, without touching any device
    Check {
        /// The configuration
        file: PathBuf,
    },
    /// Ask a running router
    Show {
        /// Print JSON in place of tables
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        show: plait_api::Show,
    },
    /// Watch ports, workers, drops, segments and peers
    Top {
        /// The time between samples
        #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = crate::top::interval)]
        interval: std::time::Duration,
    },
    /// Reset counters, end sessions, or forget what a running router has learned
    Clear {
        /// Print JSON in place of words
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        clear: plait_api::Clear,
    },
    /// Tell where packets for an address go, and why any route or PE is not used
    Explain(crate::explain::Options),
    /// Follow the next packets that come in, step by step
    Trace(crate::tap::trace::Options),
    /// Copy frames to a pcapng file, or to a pipe into Wireshark
    Capture(crate::tap::capture::Options),
    /// Move traffic to other routers for maintenance, and wait until it has moved
    Drain {
        /// Print JSON in place of tables
        #[arg(long)]
        json: bool,
    },
    /// Bring traffic back after a drain, and wait until the router is in service
    Undrain {
        /// Print JSON in place of tables
        #[arg(long)]
        json: bool,
    },
    /// Have a running router apply its configuration file again
    Reload {
        /// Only show what would change, and what needs a restart
        #[arg(long)]
        dry_run: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Build three PEs in network namespaces, and watch IP aliasing survive a link cut
    Demo(crate::demo::Options),
    /// Check this machine against a configuration, and print the remedy for each finding
    Doctor {
        /// The configuration
        #[arg(default_value = DEFAULT_CONFIG)]
        file: PathBuf,
        /// The same, as `plait run` takes it
        #[arg(long, value_name = "FILE", conflicts_with = "file")]
        config: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make the network namespaces that a configuration's VRFs name, ahead of the router
    Namespaces {
        /// The configuration
        #[arg(default_value = DEFAULT_CONFIG)]
        file: PathBuf,
    },
    /// Write a commented configuration to start from
    Init {
        /// Where to write it, or - for standard output
        #[arg(default_value = DEFAULT_CONFIG)]
        file: PathBuf,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// Print the JSON Schema of a configuration, for editors
    Schema,
    /// Print the script that completes these commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages
    ManPages {
        /// The folder that gets man1 and man5, such as /usr/local/share/man
        folder: PathBuf,
    },
}
