//! `plait-bench`: benchmarks beside peers, and tools for load tests.

mod clocks;
mod control;
mod inject;
mod machine;
mod peers;
mod report;
mod suite;
mod tsc;
mod wire;
mod workload;

use clap::Parser;
use tracing_subscriber::filter::LevelFilter;

/// Benchmarks of plait beside its peers, and tools for load tests.
#[derive(Parser)]
enum Command {
    /// Run the benchmarks, and write JSON, a table and plots
    Run(suite::Options),
    /// Load an EVPN router with the routes of a segment, and withdraw one of its PEs
    Inject(inject::Options),
    /// The traffic generator, which `run` starts for each router
    #[command(hide = true)]
    Generator {
        /// What to do, as JSON
        job: String,
    },
}

fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_max_level(LevelFilter::ERROR)
        .with_writer(std::io::stderr)
        .init();
    match Command::parse() {
        Command::Run(options) => suite::run(&options),
        Command::Inject(options) => inject::run(&options),
        Command::Generator { job } => wire::generate(&job),
    }
}
