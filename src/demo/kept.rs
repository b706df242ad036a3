//! `plait demo --keep`: a *keeper* process runs the demo, and then holds its lab in the background.
//!
//! A lab cannot outlive its process. All that leads into it from outside is symbolic links, which
//! lead nowhere once the keeper is gone, however it went.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::symlink;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use nix::unistd::{dup2_stderr, dup2_stdout, setsid};
use plait_lab::{Lab, PATIENCE};

use super::{Network, guide};

/// A link to the lab's own folder.
pub const FOLDER: &str = "/run/plait-demo";
/// Where `ip netns` finds names.
const NAMESPACES: &str = "/run/netns";
const KEEPER: &str = "keeper.sock";
/// What tells the keeper to end. A client that says nothing has only asked whether it is there.
const END: [u8; 1] = *b"\n";

pub fn keep() -> anyhow::Result<()> {
    let out = &mut io::stdout();
    if keeper().is_ok() {
        writeln!(out, "A lab is kept already, and stays as it is.")?;
        return guide::print(out);
    }
    remove_links()?;
    let (mut story, writer) = io::pipe()?;
    let mut child = Command::new(std::env::current_exe()?)
        .args(["demo", "--keeper"])
        .current_dir("/")
        .stdin(Stdio::null())
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()
        .context("cannot start the lab's keeper")?;
    io::copy(&mut story, out)?;
    if keeper().is_err() {
        child.wait()?;
        remove_links()?;
        bail!("the demo failed, so no lab is kept");
    }
    Ok(())
}

pub fn remove() -> anyhow::Result<()> {
    let found = keeper().ok();
    if let Some(mut keeper) = found.as_ref() {
        keeper.set_read_timeout(Some(PATIENCE))?;
        keeper.write_all(&END)?;
        // It hangs up when the lab is gone.
        match keeper.read_to_end(&mut Vec::new()) {
            Err(error) if error.kind() != ErrorKind::ConnectionReset => {
                return Err(error).context("the lab's keeper does not answer");
            }
            _ => {}
        }
    }
    remove_links()?;
    let outcome = if found.is_some() { "The lab is removed." } else { "No lab is kept." };
    Ok(writeln!(io::stdout(), "{outcome}")?)
}

/// The keeper. If `keep` is interrupted, the next line that we print fails, and ends the lab.
pub fn hold() -> anyhow::Result<()> {
    setsid()?;
    let lab = Lab::new();
    lab.exit_on_failure();
    let requests = UnixListener::bind(lab.directory().join(KEEPER))?;
    symlink(lab.directory(), FOLDER)
        .with_context(|| format!("cannot make {FOLDER}; is another --keep starting?"))?;
    let request = show_and_wait(&lab, &requests);
    drop(requests);
    let removed = remove_links();
    drop(lab);
    request.and(removed)
}

/// Returns the client that has asked for the end.
fn show_and_wait(lab: &Lab, requests: &UnixListener) -> anyhow::Result<UnixStream> {
    let out = &mut io::stdout();
    let network = super::tell(lab, out)?;
    publish(lab, &network)?;
    guide::print(out)?;
    let nowhere = File::options().write(true).open("/dev/null")?;
    dup2_stdout(&nowhere).and(dup2_stderr(&nowhere))?;
    loop {
        let (mut client, _) = requests.accept()?;
        client.set_read_timeout(Some(Duration::from_secs(1)))?;
        let mut word = [0];
        if client.read_exact(&mut word).is_ok() && word == END {
            return Ok(client);
        }
    }
}

/// Gives each node a name for `ip netns`, and each PE's log a name in the folder.
fn publish(lab: &Lab, network: &Network) -> anyhow::Result<()> {
    for pe in &network.pes {
        symlink(pe.process().log_path(), pe.config_path().with_extension("log"))?;
    }
    fs::create_dir_all(NAMESPACES)?;
    for node in network.pes.iter().map(|pe| pe.node()).chain([&network.ce, &network.h4]) {
        let file = format!("{}.net", node.name());
        symlink(node.namespace_path(), lab.directory().join(&file))?;
        let name = Path::new(NAMESPACES).join(format!("plait-{}", node.name()));
        symlink(Path::new(FOLDER).join(file), &name)
            .with_context(|| format!("cannot name the namespace {name:?}"))?;
    }
    Ok(())
}

fn keeper() -> io::Result<UnixStream> {
    UnixStream::connect(Path::new(FOLDER).join(KEEPER))
}

/// Removes only what a keeper has made.
fn remove_links() -> anyhow::Result<()> {
    let names = fs::read_dir(NAMESPACES).into_iter().flatten().flatten().map(|it| it.path());
    let is_ours = |name: &PathBuf| fs::read_link(name).is_ok_and(|it| it.starts_with(FOLDER));
    names.filter(is_ours).try_for_each(fs::remove_file)?;
    if let Ok(folder) = fs::symlink_metadata(FOLDER) {
        ensure!(folder.is_symlink(), "{FOLDER} is not the demo's; move it out of the way");
        fs::remove_file(FOLDER)?;
    }
    Ok(())
}
