//! The request to forget or restart something.

use std::fmt;

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};

use crate::Filter;
use crate::show::word;

/// What to clear, and which of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, Args)]
#[serde(deny_unknown_fields)]
#[group(skip)]
pub struct Clear {
    /// What to clear
    pub subject: Subject,
    /// For bgp: keep the sessions, and exchange all routes again
    #[arg(long)]
    #[serde(default)]
    pub soft: bool,
    /// Confirm that every BGP or BFD session is to end
    #[arg(long)]
    #[serde(default)]
    pub all: bool,
    /// The entries that are meant.
    #[command(flatten)]
    #[serde(default)]
    pub filter: Filter,
}

/// What can be cleared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Subject {
    /// Make `show` count from zero. Metrics go on counting.
    Counters,
    /// End BGP sessions, which come back by themselves.
    Bgp,
    /// Take BFD sessions down, and with them what they watch.
    Bfd,
    /// Forget the ARP and ND entries that this PE has learned.
    #[value(alias = "arp", alias = "nd")]
    Hosts,
    /// Forget the MACs that this PE has learned, and release duplicates.
    Macs,
    /// Forget the receivers that this PE has heard, and query for them.
    Multicast,
    /// Empty the history of events.
    Events,
}

/// The outcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cleared {
    /// How many entries were cleared.
    pub cleared: u64,
    /// How many passed the filter but could not be, such as those that another PE advertises.
    pub kept: u64,
}

impl From<Subject> for Clear {
    fn from(subject: Subject) -> Self {
        Self { subject, soft: false, all: false, filter: Filter::default() }
    }
}

impl Clear {
    /// Why the request makes no sense, whatever the router.
    pub fn check(&self) -> Result<(), String> {
        let command = format!("clear {}", self.subject);
        self.filter.check(&command, self.subject.filters())?;
        let ends_sessions = matches!(self.subject, Subject::Bgp | Subject::Bfd) && !self.soft;
        if self.soft && self.subject != Subject::Bgp {
            Err(format!("`{command}` has no --soft; only `clear bgp` has"))
        } else if self.all && !self.filter.is_empty() {
            Err("--all contradicts a filter. Give one or the other".into())
        } else if ends_sessions && !self.all && self.filter.is_empty() {
            Err(format!("`{command}` ends sessions. Name one with --neighbor, or say --all"))
        } else {
            Ok(())
        }
    }
}

/// As its command line.
impl fmt::Display for Clear {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "clear {}", self.subject)?;
        let flags = [(self.soft, "soft"), (self.all, "all")].into_iter().filter(|it| it.0);
        let mut options = flags.map(|(_, flag)| (flag.into(), None)).chain(self.filter.options());
        options.try_for_each(|(option, value)| match value {
            Some(value) => write!(f, " --{option} {}", value.escape_debug()),
            None => write!(f, " --{option}"),
        })
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&word(self))
    }
}

impl Subject {
    /// The options of [`Filter`] that it takes, with spaces between them.
    pub fn filters(self) -> &'static str {
        match self {
            Self::Counters => "interface port neighbor",
            Self::Bgp | Self::Bfd => "vrf interface neighbor",
            Self::Hosts => "vrf interface prefix address mac",
            Self::Macs => "bridge interface address mac duplicate",
            Self::Multicast => "vrf interface prefix address",
            Self::Events => "kind",
        }
    }
}
