//! `plait init`.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use anyhow::anyhow;

const STARTER: &str = include_str!("../config/examples/starter.toml");

pub fn init(file: &Path, may_replace: bool) -> anyhow::Result<()> {
    if file == "-" {
        return Ok(io::stdout().write_all(STARTER.as_bytes())?);
    }
    if let Some(folder) = file.parent() {
        fs::create_dir_all(folder).map_err(|error| refusal(folder, &error))?;
    }
    let created = if may_replace { File::create(file) } else { File::create_new(file) };
    created.and_then(|mut it| it.write_all(STARTER.as_bytes())).map_err(|error| {
        match error.kind() {
            ErrorKind::AlreadyExists => {
                anyhow!("{file:?} exists; name another file, or replace it with --force")
            }
            _ => refusal(file, &error),
        }
    })?;
    Ok(writeln!(io::stdout(), "wrote {file:?}. Edit it, then run `plait doctor` on it")?)
}

fn refusal(path: &Path, error: &io::Error) -> anyhow::Error {
    let sudo = if error.kind() == ErrorKind::PermissionDenied { "use sudo, or " } else { "" };
    anyhow!("cannot write {path:?}: {error}; {sudo}name another file, or - for standard output")
}
