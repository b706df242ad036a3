//! What plait says about itself to editors, shells and `man`.
//!
//! Commands are described once, in [`crate::cli`], and keys once, in the manual.

mod man;
mod manual;
mod schema;

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use clap::{Command, CommandFactory};
use clap_complete::Shell;

use crate::cli::Cli;

/// The foot of each man page.
const SOURCE: &str = concat!("plait ", env!("CARGO_PKG_VERSION"));

pub fn print_schema() -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{:#}", schema::schema(&manual::sections()))?)
}

pub fn print_completions(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "plait", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub fn write_man_pages(folder: &Path) -> anyhow::Result<()> {
    let write = || {
        let [commands, files] = ["man1", "man5"].map(|section| folder.join(section));
        [&commands, &files].into_iter().try_for_each(fs::create_dir_all)?;
        let mut plait = Cli::command().disable_help_subcommand(true);
        plait.build();
        write_command_pages(&plait, &commands)?;
        fs::write(files.join("plait.toml.5"), man::page(&manual::sections()))
    };
    write().with_context(|| format!("cannot write man pages into {folder:?}"))
}

fn write_command_pages(command: &Command, folder: &Path) -> io::Result<()> {
    clap_mangen::Man::new(command.clone()).source(SOURCE).generate_to(folder)?;
    let mut listed = command.get_subcommands().filter(|it| !it.is_hide_set());
    listed.try_for_each(|subcommand| write_command_pages(subcommand, folder))
}
