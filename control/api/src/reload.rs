//! The answer to a reload.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// What a reload has done, or would do.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Reload {
    /// The router's configuration file.
    pub file: String,
    /// What came of it.
    pub outcome: ReloadOutcome,
    /// The tables that differ, or the first thousand.
    pub changes: Vec<TableChange>,
    /// How many more do.
    pub more_changes: usize,
    /// The established BGP sessions that it ends.
    pub ended_sessions: Vec<EndedSession>,
    /// The keys that only a restart can change.
    pub needs_restart: Vec<RestartKey>,
    /// The mistakes in the file, or what the system refused.
    pub error: Option<String>,
}

/// What came of a reload.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReloadOutcome {
    /// The router runs as the file says.
    Applied,
    /// It did so already.
    Unchanged,
    /// A dry run has found nothing against the file.
    Planned,
    /// Nothing was changed, or in a dry run nothing would be.
    #[default]
    Refused,
}

/// A table of the file that differs from the running configuration.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableChange {
    /// `add`, `change` or `remove`.
    pub action: String,
    /// Such as `vrf.red`.
    pub table: String,
    /// For a change, the keys that differ.
    pub keys: Vec<String>,
}

/// A BGP session that a reload ends.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EndedSession {
    /// The neighbour's address.
    pub address: IpAddr,
    /// The table that the session runs in.
    pub vrf: String,
}

/// A key that only a restart can change.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RestartKey {
    /// Such as `dataplane.cores`.
    pub key: String,
    /// Why.
    pub reason: String,
}

impl Reload {
    /// The plan, a line for each step.
    pub fn plan(&self) -> impl Iterator<Item = String> {
        let changes =
            self.changes.iter().map(|TableChange { action, table, keys }| match keys[..] {
                [] => format!("{action:<7} {table}"),
                _ => format!("{action:<7} {table}: {}", keys.join(", ")),
            });
        let more = (self.more_changes > 0).then(|| format!("and {} more", self.more_changes));
        let sessions = self.ended_sessions.iter().map(|EndedSession { address, vrf }| {
            format!("{:<7} the BGP session with {address} in {vrf}", "end")
        });
        changes.chain(more).chain(sessions)
    }

    /// Why it is refused, in one or more lines.
    pub fn refusal(&self) -> Option<String> {
        let keys = self
            .needs_restart
            .iter()
            .map(|it| format!("`{}` needs a restart: {}", it.key, it.reason));
        let reasons: Vec<_> = self.error.iter().cloned().chain(keys).collect();
        (self.outcome == ReloadOutcome::Refused).then(|| reasons.join("\n"))
    }
}
