//! The `plait` command.

mod check;
mod clear;
mod cli;
mod demo;
mod doctor;
mod drain;
mod explain;
mod init;
mod reference;
mod reload;
mod run;
mod show;
mod tap;
mod top;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};

fn main() -> ExitCode {
    let Cli { socket, command } = Cli::parse();
    let outcome = match command {
        Command::Run { config, log } => log.around(|| run::run(&config, &socket)),
        Command::Check { file } => check::check(&file),
        Command::Explain(options) => explain::explain(&socket, options),
        Command::Trace(options) => tap::trace::trace(&socket, options),
        Command::Capture(options) => tap::capture::capture(&socket, options),
        Command::Drain { json } => drain::drain(&socket, json),
        Command::Undrain { json } => drain::undrain(&socket, json),
        Command::Reload { dry_run, json } => reload::reload(&socket, dry_run, json),
        Command::Show { show, json } => show::show(&socket, show, json),
        Command::Top { interval } => top::top(&socket, interval),
        Command::Clear { clear, json } => clear::clear(&socket, clear, json),
        Command::Demo(options) => demo::demo(options),
        Command::Doctor { file, config, json } => {
            doctor::doctor(&config.unwrap_or(file), &socket, json)
        }
        Command::Namespaces { file } => run::make_namespaces(&file),
        Command::Init { file, force } => init::init(&file, force),
        Command::Schema => reference::print_schema(),
        Command::Completions { shell } => reference::print_completions(shell),
        Command::ManPages { folder } => reference::write_man_pages(&folder),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has seen enough.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            writeln!(io::stderr(), "error: {error:#}").ok();
            ExitCode::FAILURE
        }
    }
}
