//! `plait reload`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::bail;
use plait_api::{ClientError, ReloadOutcome, Request, Row};

pub fn reload(socket: &Path, dry_run: bool, as_json: bool) -> anyhow::Result<()> {
    let answer = plait_api::request(socket, &Request::Reload { dry_run })?.next().transpose()?;
    let Some(Row::Reload(report)) = answer else { bail!(ClientError::Unfinished) };
    let mut out = io::stdout().lock();
    let verdict = match report.outcome {
        ReloadOutcome::Applied => Some(format!("ok: the router has reloaded {:?}", report.file)),
        ReloadOutcome::Unchanged => {
            Some(format!("ok: the router already runs as {:?} says", report.file))
        }
        ReloadOutcome::Planned => {
            Some("ok: a reload would do this. Nothing has changed yet".into())
        }
        ReloadOutcome::Refused => None,
    };
    let printed = match as_json {
        true => writeln!(out, "{}", serde_json::to_string(&report)?),
        false => report.plan().chain(verdict).try_for_each(|line| writeln!(out, "{line}")),
    };
    match report.refusal() {
        Some(reasons) => bail!("{reasons}\n\nNothing has changed: the router runs as before."),
        None => Ok(printed?),
    }
}
