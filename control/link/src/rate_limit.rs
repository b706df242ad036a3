//! A token bucket.

use std::time::{Duration, Instant};

/// A token bucket, which starts full.
#[derive(Debug, Clone)]
pub struct RateLimit {
    /// The time that one token takes to come back. `None` if there are no tokens.
    interval: Option<Duration>,
    burst: u32,
    full_at: Option<Instant>,
}

impl RateLimit {
    /// Allows `rate` events a second, and `burst` (at least one) at once. Rate zero allows none.
    pub fn new(rate: u32, burst: u32) -> Self {
        let interval = Duration::from_secs(1).checked_div(rate);
        Self { interval, burst: burst.max(1), full_at: None }
    }

    /// Takes a token, if there is one.
    pub fn allow(&mut self, now: Instant) -> bool {
        let Some(interval) = self.interval else { return false };
        let allowed = self.earliest(now) == now;
        if allowed {
            self.full_at = Some(self.full_at.map_or(now, |full| full.max(now)) + interval);
        }
        allowed
    }

    /// The first moment, from `wanted` on, at which a bucket that has a rate holds a token.
    pub(crate) fn earliest(&self, wanted: Instant) -> Instant {
        let slack = self.interval.unwrap_or_default() * (self.burst - 1);
        let refill = self.full_at.map(|full| full.saturating_duration_since(wanted));
        wanted + refill.unwrap_or_default().saturating_sub(slack)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_then_the_rate_holds_and_idling_saves_up_one_burst() {
        let (start, mut limit) = (Instant::now(), RateLimit::new(10, 5));
        let mut passed = |millis| {
            (0..100).filter(|_| limit.allow(start + Duration::from_millis(millis))).count()
        };
        assert_eq!([0, 99, 100, 400, 60_000].map(&mut passed), [5, 0, 1, 3, 5]);
    }

    #[test]
    fn rate_zero_allows_nothing() {
        assert!(!RateLimit::new(0, 5).allow(Instant::now()));
    }
}
