//! `plait drain` and `plait undrain`.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, bail};
use plait_api::{Drain, DrainState, PartState, Request, Row, Topic};

const POLLING: Duration = Duration::from_millis(50);

pub fn drain(socket: &Path, as_json: bool) -> anyhow::Result<()> {
    let drain = carry_out(socket, &Request::Drain, [DrainState::Draining, DrainState::Drained])?;
    crate::show::show(socket, Topic::Drain.into(), as_json)?;
    warn_of(&drain, PartState::Kept, "still carrying traffic");
    Ok(())
}

pub fn undrain(socket: &Path, as_json: bool) -> anyhow::Result<()> {
    let course = [DrainState::Undraining, DrainState::InService];
    let drain = carry_out(socket, &Request::Undrain, course)?;
    crate::show::show(socket, Topic::Drain.into(), as_json)?;
    warn_of(&drain, PartState::Down, "still down");
    Ok(())
}

/// Makes a request, and waits until the router has gone from one state to the other.
fn carry_out(
    socket: &Path,
    request: &Request,
    [on_the_way, goal]: [DrainState; 2],
) -> anyhow::Result<Drain> {
    let mut drain = ask(socket, request)?;
    while drain.state == on_the_way {
        thread::sleep(POLLING);
        drain = ask(socket, &Request::Show(Topic::Drain.into()))?;
    }
    if drain.state != goal {
        bail!("the router is {}: it was told the opposite meanwhile", drain.state);
    }
    Ok(drain)
}

fn ask(socket: &Path, request: &Request) -> anyhow::Result<Drain> {
    let rows: Result<Vec<Row>, _> = plait_api::request(socket, request)?.collect();
    let drain = |row| if let Row::Drain(drain) = row { Some(drain) } else { None };
    rows?.into_iter().find_map(drain).context("the router's answer says nothing of a drain")
}

fn warn_of(drain: &Drain, state: PartState, words: &str) {
    let parts = drain.parts.iter().filter(|part| part.state == state);
    let names: Vec<_> = parts.map(|part| format!("{} {}", part.kind, part.name)).collect();
    if !names.is_empty() {
        eprintln!("warning: {words}: {}", names.join(", "));
    }
}
