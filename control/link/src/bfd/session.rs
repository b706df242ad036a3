//! One BFD session in asynchronous mode (RFC 5880 6.8).

use std::time::{Duration, Instant};

use super::packet::{Control, flag};
use super::{Settings, State, Status};

/// The shortest interval of a session that is not up.
const SLOW: Duration = Duration::from_secs(1);
/// For how many detection times a port that overflows can explain a silence.
const LONGEST_EXCUSE: u32 = 10;

const NO_DIAGNOSTIC: u8 = 0;
const DETECTION_TIME_EXPIRED: u8 = 1;
const NEIGHBOR_SIGNALED_DOWN: u8 = 3;
const ADMINISTRATIVELY_DOWN: u8 = 7;

#[derive(Debug)]
pub(super) struct Session {
    pub settings: Settings,
    pub discriminator: u32,
    pub made_at: Instant,
    pub state: State,
    diagnostic: u8,
    /// The last packet that came.
    pub remote: Control,
    heard_at: Instant,
    detect_at: Option<Instant>,
    is_polling: bool,
    /// Our interval before a change that the other end has yet to confirm.
    former_interval: Option<Duration>,
    /// When the last periodic packet left, and the thousandths of the interval until the next.
    last_sent: (Instant, u32),
    /// Since when a packet is owed out of turn.
    owed: Option<Instant>,
    owes_final: bool,
    since: Instant,
    failures: u64,
    sent: u64,
    received: u64,
}

impl Session {
    pub fn new(now: Instant, settings: Settings, discriminator: u32) -> Self {
        Self {
            settings,
            discriminator,
            made_at: now,
            state: State::Down,
            diagnostic: NO_DIAGNOSTIC,
            remote: Control { required_rx: Duration::from_micros(1), ..Control::default() },
            heard_at: now,
            detect_at: None,
            is_polling: false,
            former_interval: None,
            last_sent: (now, 0),
            owed: None,
            owes_final: false,
            since: now,
            failures: 0,
            sent: 0,
            received: 0,
        }
    }

    /// Changes the settings. A new interval is announced by a Poll Sequence (RFC 5880 6.8.3).
    pub fn change(&mut self, now: Instant, settings: Settings) {
        let old = std::mem::replace(&mut self.settings, settings).timers;
        if self.state == State::Up && old.interval != settings.timers.interval {
            self.former_interval.get_or_insert(old.interval);
            self.is_polling = true;
            self.detect_at = self.detect_at.map(|at| at.max(self.heard_at + self.detection_time()));
        }
        self.owed = self.owed.or((old != settings.timers).then_some(now));
    }

    fn desired_tx(&self) -> Duration {
        let interval = self.settings.timers.interval;
        if self.state == State::Up { interval } else { interval.max(SLOW) }
    }

    fn tx_interval(&self) -> Duration {
        let own = self.desired_tx().min(self.former_interval.unwrap_or(Duration::MAX));
        own.max(self.remote.required_rx)
    }

    fn detection_time(&self) -> Duration {
        let own = self.settings.timers.interval.max(self.former_interval.unwrap_or_default());
        own.max(self.remote.desired_tx) * self.remote.multiplier.into()
    }

    fn transmit_at(&self) -> Option<Instant> {
        let is_on_demand = self.remote.flags & flag::DEMAND != 0
            && (self.state, self.remote.state) == (State::Up, State::Up)
            && !self.is_polling;
        let (last, share) = self.last_sent;
        let is_periodic = !is_on_demand && !self.remote.required_rx.is_zero();
        let periodic = is_periodic.then(|| last + self.tx_interval() * share / 1000);
        self.owed.or(periodic)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.transmit_at().into_iter().chain(self.detect_at).min()
    }

    pub fn receive(&mut self, now: Instant, control: Control) {
        (self.remote, self.heard_at) = (control, now);
        self.received += 1;
        self.detect_at = Some(now + self.detection_time());
        self.is_polling &= control.flags & flag::FINAL == 0;
        self.former_interval.take_if(|_| !self.is_polling);
        match (self.state, control.state) {
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(now, State::Down, NEIGHBOR_SIGNALED_DOWN);
            }
            (State::Down, State::Down) => self.enter(now, State::Init, self.diagnostic),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(now, State::Up, NO_DIAGNOSTIC);
            }
            _ => {}
        }
        if control.flags & flag::POLL != 0 {
            (self.owes_final, self.owed) = (true, Some(now));
        }
    }

    /// `overflowed_at` is when a port on the way last had no room for a frame.
    pub fn check_timeout(&mut self, now: Instant, overflowed_at: impl FnOnce() -> Option<Instant>) {
        if self.detect_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        let (time, heard_at) = (self.detection_time(), self.heard_at);
        let excused = overflowed_at().map(|at| (at + time).min(heard_at + time * LONGEST_EXCUSE));
        self.detect_at = excused.filter(|until| *until > now);
        if self.detect_at.is_none() {
            (self.remote.mine, self.remote.state) = (0, State::Down);
            if self.state != State::Down {
                self.enter(now, State::Down, DETECTION_TIME_EXPIRED);
            }
        }
    }

    /// Returns whether it was not down already.
    pub fn reset(&mut self, now: Instant) -> bool {
        let was_alive = self.state != State::Down;
        if was_alive {
            self.enter(now, State::Down, ADMINISTRATIVELY_DOWN);
        }
        was_alive
    }

    fn enter(&mut self, now: Instant, state: State, diagnostic: u8) {
        let before = self.desired_tx();
        self.former_interval = None;
        self.failures += u64::from(self.state == State::Up);
        (self.state, self.diagnostic, self.since, self.owed) = (state, diagnostic, now, Some(now));
        self.is_polling = state == State::Up && self.desired_tx() != before;
    }

    /// The packet to send now, if one is due.
    pub fn transmit(&mut self, now: Instant, random: &mut fastrand::Rng) -> Option<Control> {
        self.transmit_at().filter(|at| *at <= now)?;
        (self.owed, self.last_sent) = (None, (now, random.u32(750..=1000)));
        self.sent += 1;
        let flags = match (std::mem::take(&mut self.owes_final), self.is_polling) {
            (true, _) => flag::FINAL,
            (false, true) => flag::POLL,
            (false, false) => 0,
        };
        Some(Control { flags, ..self.control() })
    }

    /// What tells the other end that the session ends by our wish, and not by a failure.
    pub fn farewell(&self) -> Control {
        Control { state: State::AdminDown, diagnostic: ADMINISTRATIVELY_DOWN, ..self.control() }
    }

    fn control(&self) -> Control {
        Control {
            diagnostic: self.diagnostic,
            state: self.state,
            flags: 0,
            multiplier: self.settings.timers.multiplier,
            mine: self.discriminator,
            yours: self.remote.mine,
            desired_tx: self.desired_tx(),
            required_rx: self.settings.timers.interval,
        }
    }

    pub fn status(&self, now: Instant) -> Status {
        Status {
            local: self.settings.local,
            state: self.state,
            age: now.saturating_duration_since(self.since),
            reason: match self.diagnostic {
                DETECTION_TIME_EXPIRED => Some("it fell silent"),
                NEIGHBOR_SIGNALED_DOWN => Some("it said that the session is down"),
                ADMINISTRATIVELY_DOWN => Some("it was cleared"),
                _ => (self.received == 0).then_some("it has never answered"),
            },
            tx_interval: self.tx_interval(),
            detection_time: self.detect_at.map(|_| self.detection_time()),
            failures: self.failures,
            sent: self.sent,
            received: self.received,
        }
    }
}
