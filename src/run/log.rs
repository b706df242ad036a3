//! The log, on standard error.

use clap::{Args, ValueEnum};
use tracing::Level;

#[derive(Args, Clone, Copy)]
pub struct Log {
    /// How much to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: Level,
    /// How to write each line of the log
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Log {
    /// Runs a router with this log.
    pub fn around(self, run: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<()> {
        let log = tracing_subscriber::fmt()
            .with_max_level(self.log_level)
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(std::io::stderr);
        if self.log_format == Format::Text {
            log.init();
            return run();
        }
        log.json().flatten_event(true).init();
        // Whoever reads JSON must get the last words in it too.
        run().or_else(|error| {
            tracing::error!("{error:#}");
            std::process::exit(1)
        })
    }
}
