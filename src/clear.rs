//! `plait clear`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::bail;
use plait_api::{Clear, Cleared, ClientError, Request, Row, Subject};

pub fn clear(socket: &Path, clear: Clear, as_json: bool) -> anyhow::Result<()> {
    clear.check().unwrap_or_else(crate::cli::refuse);
    let rows = plait_api::request(socket, &Request::Clear(clear.clone()))?;
    let [Row::Cleared(done)] = rows.collect::<Result<Vec<_>, _>>()?[..] else {
        bail!(ClientError::Unfinished);
    };
    let text = if as_json { serde_json::to_string(&done)? } else { words(&clear, done) };
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn words(clear: &Clear, Cleared { cleared, kept }: Cleared) -> String {
    let (verb, nouns, why) = match clear.subject {
        Subject::Counters => ("cleared", ["counter", "counters"], ""),
        Subject::Bgp if clear.soft => {
            ("refreshed", ["session", "sessions"], "down, or without route refresh")
        }
        Subject::Bgp | Subject::Bfd => ("ended", ["session", "sessions"], "down already"),
        Subject::Hosts => ("cleared", ["entry", "entries"], "not learned by this PE"),
        Subject::Macs => ("cleared", ["entry", "entries"], "sticky, or not learned by this PE"),
        Subject::Multicast => ("cleared", ["membership", "memberships"], "not heard by this PE"),
        Subject::Events => ("cleared", ["event", "events"], ""),
    };
    let rest = if kept > 0 { format!("; left {kept} alone: {why}") } else { String::new() };
    format!("{verb} {cleared} {}{rest}", nouns[usize::from(cleared != 1)])
}
