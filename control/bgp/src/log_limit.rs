//! Keeps the network from flooding the log.

use std::time::{Duration, Instant};

const LINES: u32 = 10;
const WINDOW: Duration = Duration::from_secs(60);

/// Admits ten lines a minute.
pub(crate) struct LogLimit {
    since: Instant,
    lines: u32,
}

impl LogLimit {
    pub fn new(now: Instant) -> Self {
        Self { since: now, lines: 0 }
    }

    pub fn admit(&mut self, now: Instant) -> bool {
        if now.saturating_duration_since(self.since) >= WINDOW {
            *self = Self::new(now);
        }
        self.lines = self.lines.saturating_add(1);
        self.lines <= LINES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admits_ten_lines_in_each_minute() {
        let start = Instant::now();
        let mut limit = LogLimit::new(start);
        let mut admitted = |seconds| {
            (0..100).filter(|_| limit.admit(start + Duration::from_secs(seconds))).count()
        };
        assert_eq!([admitted(0), admitted(59), admitted(60)], [10, 0, 10]);
    }
}
