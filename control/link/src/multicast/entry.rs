//! One channel on one interface: reports, leaves (RFC 9251 6.2) and retention (L3 multihoming 4).

use std::time::{Duration, Instant};

use plait_config::Multicast;
use plait_net::{Interest, Versions};

/// How long after a leave a peer's withdrawal still counts as its result. The peer's timer started
/// later than ours, and its withdrawal has to travel too.
const LEAVE_GRACE: Duration = Duration::from_secs(2);
/// How often a retained channel is asked for.
const RETENTION_QUERIES: u8 = 3;

#[derive(Clone, Default)]
pub struct Entry {
    /// Until when reports of the older and of the latest version hold.
    heard: [Option<Instant>; 2],
    pub synced: Versions,
    retained: Option<(Instant, Versions)>,
    /// The end of the Maximum Response Time, and the leave if we heard it ourselves.
    leave: Option<(Instant, Option<(Versions, Duration)>)>,
    /// When the last such time ended, or will.
    left_at: Option<Instant>,
    queries: Option<Queries>,
}

#[derive(Clone)]
struct Queries {
    next: Instant,
    left: u8,
    gap: Duration,
}

impl Entry {
    pub fn interest(&self) -> Interest {
        let heard = Versions { older: self.heard[0].is_some(), latest: self.heard[1].is_some() };
        let retained = self.retained.map(|(_, versions)| versions).unwrap_or_default();
        let leave = self.leave.and_then(|(_, own)| own);
        Interest { wanted: heard | self.synced | retained, heard, leave }
    }

    pub fn state(&self) -> &'static str {
        match self.leave {
            Some(_) => "leaving",
            None if self.interest().heard.any() => "heard",
            None if self.synced.any() => "synced",
            None => "retained",
        }
    }

    pub fn is_empty(&self) -> bool {
        !self.interest().wanted.any() && self.leave.is_none()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let timers = [
            self.retained.map(|(until, _)| until),
            self.leave.map(|(until, _)| until),
            self.queries.as_ref().map(|queries| queries.next),
        ];
        self.heard.into_iter().chain(timers).flatten().min()
    }

    pub fn hear(&mut self, now: Instant, settings: &Multicast, is_older: bool) {
        let lifetime =
            settings.query_interval * settings.robustness.into() + settings.response_time;
        self.heard[usize::from(!is_older)] = Some(now + lifetime);
        self.stop_retaining();
    }

    /// Takes all but what the peers advertise from another entry.
    pub fn copy(&mut self, other: Option<&Self>) {
        *self = Self { synced: self.synced, ..other.cloned().unwrap_or_default() };
    }

    /// What was heard on a link means nothing once that is down.
    pub fn forget_heard(&mut self) {
        self.heard = [None; 2];
    }

    /// Ends the wait after a leave, if a report has answered it.
    pub fn settle_leave(&mut self) {
        let heard = self.heard;
        self.leave.take_if(|(end, _)| heard.iter().flatten().any(|until| until > end));
    }

    /// Takes a leave that a host has sent to this PE.
    pub fn hear_leave(
        &mut self,
        now: Instant,
        settings: &Multicast,
        delay: Duration,
        is_older: bool,
    ) {
        let (left, gap) = (settings.robustness, settings.last_member_interval);
        let time = gap * left.into() + delay;
        if self.leave.is_none() {
            self.start_leave(
                now + time,
                Some((Versions { older: is_older, latest: !is_older }, time)),
            );
            self.queries = Some(Queries { next: now, left, gap });
        }
    }

    /// Lets all end at `until` that no report renews. A timer that runs already is not changed.
    pub fn start_leave(&mut self, until: Instant, own: Option<(Versions, Duration)>) {
        if self.leave.is_none() {
            (self.leave, self.left_at) = (Some((until, own)), Some(until));
            let retained = self.retained.as_mut().map(|(end, _)| end);
            self.heard.iter_mut().flatten().chain(retained).for_each(|end| *end = until.min(*end));
        }
    }

    /// Takes what the peers advertise. Returns whether the channel is now retained for lack of it.
    pub fn sync(&mut self, now: Instant, versions: Versions, retention: Duration) -> bool {
        let before = std::mem::replace(&mut self.synced, versions);
        if versions.any() {
            self.stop_retaining();
        }
        if versions.any() || !before.any() || self.interest().heard.any() {
            return false;
        }
        if let Some(end) = self.left_at.filter(|end| now < *end + LEAVE_GRACE) {
            self.retained = Some((end, before));
            return false;
        }
        self.retained = Some((now + retention, before));
        let gap = retention / RETENTION_QUERIES.into();
        self.queries = Some(Queries { next: now, left: RETENTION_QUERIES, gap });
        true
    }

    fn stop_retaining(&mut self) {
        self.retained = None;
        self.queries.take_if(|_| self.leave.is_none());
    }

    /// Ends what is due. Returns whether to send a query.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.heard.iter_mut().for_each(|end| _ = end.take_if(|end| *end <= now));
        self.retained.take_if(|(end, _)| *end <= now);
        self.leave.take_if(|(end, _)| *end <= now);
        let Some(Queries { left, gap, .. }) = self.queries.take_if(|it| it.next <= now) else {
            return false;
        };
        self.queries = (left > 1).then(|| Queries { next: now + gap, left: left - 1, gap });
        true
    }
}
