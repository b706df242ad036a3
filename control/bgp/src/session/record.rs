//! What has happened to a neighbour, and the log of that.

use std::collections::VecDeque;
use std::time::Instant;

use plait_config::Neighbor;

use super::refusals::Refusals;
use super::{MessageCounts, SessionChange, VerdictCounts};
use crate::RouteKey;
use crate::codec::Verdict;
use crate::log_limit::LogLimit;

/// How many changes wait for an owner who may never ask.
const CHANGES: usize = 4;

/// The history of a neighbour.
pub(super) struct Record {
    name: String,
    /// In the sessions that have ended.
    pub unsendable: u64,
    pub sent: MessageCounts,
    pub received: MessageCounts,
    pub verdicts: VerdictCounts,
    pub refusals: Refusals,
    pub last_verdict: Option<(Verdict, Option<RouteKey>)>,
    pub last_error: Option<String>,
    /// Whether `last_error` says more than that TCP failed, and no session has come up since.
    error_is_telling: bool,
    pub flaps: u64,
    pub changes: VecDeque<SessionChange>,
    verdict_log: LogLimit,
    session_log: LogLimit,
}

impl Record {
    pub fn new(config: &Neighbor, now: Instant) -> Self {
        Self {
            name: config.name(),
            unsendable: 0,
            sent: MessageCounts::default(),
            received: MessageCounts::default(),
            verdicts: VerdictCounts::default(),
            refusals: Refusals::default(),
            last_verdict: None,
            last_error: None,
            error_is_telling: false,
            flaps: 0,
            changes: VecDeque::new(),
            verdict_log: LogLimit::new(now),
            session_log: LogLimit::new(now),
        }
    }

    pub fn rename(&mut self, config: &Neighbor) {
        self.name = config.name();
    }

    pub fn verdict(&mut self, verdict: &Verdict, key: Option<RouteKey>, now: Instant) {
        *match verdict {
            Verdict::Discard(_) => &mut self.verdicts.discard,
            Verdict::Withdraw(_) => &mut self.verdicts.withdraw,
            Verdict::Reset(..) => &mut self.verdicts.reset,
        } += 1;
        self.last_verdict = Some((verdict.clone(), key));
        self.last_error = None;
        if self.verdict_log.admit(now) {
            tracing::warn!(
                neighbor = self.name,
                "BGP neighbor {}: {}",
                self.name,
                describe(verdict, key)
            );
        }
    }

    fn note(&mut self, change: SessionChange) {
        self.changes.truncate(CHANGES - 1);
        self.changes.push_front(change);
    }

    pub fn session_began(&mut self, now: Instant) {
        self.note(SessionChange { at: now, ending: None });
        if !std::mem::take(&mut self.error_is_telling) {
            self.last_error = None;
        }
        if self.session_log.admit(now) {
            tracing::info!(neighbor = self.name, "BGP neighbor {} is up", self.name);
        }
    }

    pub fn session_ended(&mut self, words: String, now: Instant) {
        if self.session_log.admit(now) {
            tracing::warn!(neighbor = self.name, "BGP neighbor {} is down: {words}", self.name);
        }
        self.flaps += 1;
        self.refusals = Refusals::default();
        self.note(SessionChange { at: now, ending: Some(words.clone()) });
        (self.last_error, self.error_is_telling) = (Some(words), true);
    }

    pub fn attempt_failed(&mut self, words: String, is_tcp_fault: bool, now: Instant) {
        if is_tcp_fault && self.error_is_telling || self.last_error.as_ref() == Some(&words) {
            return;
        }
        if self.session_log.admit(now) {
            tracing::info!(neighbor = self.name, "BGP neighbor {} is not up: {words}", self.name);
        }
        (self.last_error, self.error_is_telling) = (Some(words), !is_tcp_fault);
    }
}

pub(super) fn describe(verdict: &Verdict, key: Option<RouteKey>) -> String {
    key.map_or_else(|| verdict.to_string(), |key| format!("{verdict} ({key})"))
}
