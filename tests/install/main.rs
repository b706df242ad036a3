//! What a user meets before a router runs: the package, the schema, `init` and `doctor`.

mod doctor;
mod init;
mod kept_demo;
mod package;
mod schema;

use std::ffi::OsStr;
use std::process::{Command, Output};

const BINARY: &str = env!("CARGO_BIN_EXE_plait");
const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// What a command that must succeed prints.
#[track_caller]
fn printed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(status.success(), "{command:?} ended with {status}:\n{stdout}{stderr}");
    stdout
}

fn plait(arguments: &[impl AsRef<OsStr>]) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments);
    command
}
