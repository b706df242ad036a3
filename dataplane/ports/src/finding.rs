//! One thing that an examination of a host has to say.

use std::fmt::Display;

/// How much a finding matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It is as it should be.
    Ok,
    /// The router would start, but be slower or less safe than it could.
    Warning,
    /// The router would not start.
    Problem,
    /// A problem, unless what holds the resource is the router that is to be replaced.
    Taken,
}

/// A fact about a host, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    /// How much it matters.
    pub verdict: Verdict,
    /// What it is about, such as `cores` or `port uplink`.
    pub subject: String,
    /// What was found.
    pub text: String,
    /// What to do. Only what is [`Verdict::Ok`] has none.
    pub remedy: Option<String>,
}

impl Finding {
    /// Something that needs no remedy.
    pub fn ok(subject: impl Display, text: impl Display) -> Self {
        Self {
            verdict: Verdict::Ok,
            subject: subject.to_string(),
            text: text.to_string(),
            remedy: None,
        }
    }

    /// Takes a message as our errors have it: what is wrong, then `; ` and the remedy.
    pub fn new(verdict: Verdict, subject: impl Display, message: impl Display) -> Self {
        let message = message.to_string();
        let parts = message.rsplit_once("; ");
        let (text, remedy) = parts.map_or((&*message, None), |(text, it)| (text, Some(it.into())));
        Self { verdict, remedy, ..Self::ok(subject, text) }
    }
}
