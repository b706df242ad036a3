//! `plait capture`. The client writes the file, with its user's rights and not the router's.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{process, thread};

use anyhow::{Context, ensure};
use clap::{Args, value_parser};
use nix::sys::signal::{SigSet, Signal};
use plait_api::{Capture, ClientError, Direction, Request, Row};

use super::Select;
use super::pcapng::Pcapng;

const NOT_A_TERMINAL: &str = "a capture is not for a terminal. Name a file with -w, or pipe it: plait capture | wireshark -k -i -";

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    select: Select,
    /// The pcapng file to write [default: standard output, as with `-`]
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Stop after so many frames [default: at Ctrl-C]
    #[arg(short, long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Keep only so many bytes of each frame [default: all, as with 0]
    #[arg(short, long, value_name = "BYTES")]
    snap_length: Option<u32>,
    /// Take only one direction
    #[arg(short = 'Q', long)]
    direction: Option<Direction>,
}

pub fn capture(socket: &Path, options: Options) -> anyhow::Result<()> {
    let Options { select, write, count, snap_length, direction } = options;
    let (path, snap_length) =
        (write.filter(|it| it != Path::new("-")), snap_length.filter(|it| *it > 0));
    ensure!(path.is_some() || !io::stdout().is_terminal(), NOT_A_TERMINAL);
    let request =
        Request::Capture(Capture { select: select.compile(count)?, direction, snap_length });
    // A request that is refused must leave an existing file as it is.
    let (status, rows) = super::open(socket, &request)?;
    let file = match &path {
        Some(path) => File::create(path).with_context(|| format!("cannot write {path:?}"))?,
        None => io::stdout().as_fd().try_clone_to_owned()?.into(),
    };
    ensure!(!file.is_terminal(), NOT_A_TERMINAL);

    let ports = status.ports.join(", ");
    let pcapng =
        Arc::new(Mutex::new(Pcapng::start(file, status.ports, snap_length, &select.expression())?));
    finish_on_signal(pcapng.clone())?;
    writeln!(io::stderr(), "capturing on {ports}").ok();
    let outcome = copy(rows, &pcapng);
    let finished = finish(&mut pcapng.lock().unwrap_or_else(PoisonError::into_inner));
    outcome.and(finished)
}

fn copy(
    rows: impl Iterator<Item = Result<Row, ClientError>>,
    pcapng: &Mutex<Pcapng>,
) -> anyhow::Result<()> {
    for row in rows {
        let (row, mut pcapng) = (row?, pcapng.lock().unwrap_or_else(PoisonError::into_inner));
        match row {
            Row::Frame(frame) => pcapng.add(frame)?,
            Row::Tap(status) => {
                pcapng.lost = status.lost;
                pcapng.check_reader()?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn finish(pcapng: &mut Pcapng) -> anyhow::Result<()> {
    let hint =
        if pcapng.lost > 0 { ". Narrow the filter, or shorten the frames with -s" } else { "" };
    writeln!(io::stderr(), "{} captured, {} lost{hint}", pcapng.captured, pcapng.lost).ok();
    pcapng.finish()
}

/// Ends the process between two frames, so that the file is whole. If a pipe's reader has stalled in
/// the middle of one, a second signal ends it anyway.
fn finish_on_signal(pcapng: Arc<Mutex<Pcapng>>) -> anyhow::Result<()> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    thread::spawn(move || {
        signals.wait().ok();
        thread::spawn(move || {
            signals.wait().ok();
            process::exit(1);
        });
        let mut pcapng = pcapng.lock().unwrap_or_else(PoisonError::into_inner);
        process::exit(finish(&mut pcapng).is_err().into());
    });
    Ok(())
}
