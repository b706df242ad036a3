//! What became of a stream's packets.

use std::fmt;
use std::time::Duration;

/// One flow's part of a [`Report`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FlowReport {
    /// Packets sent, counting those that the sender had no route for.
    pub sent: usize,
    /// Packets that arrived at least once.
    pub received: usize,
    /// Packets that never arrived.
    pub lost: usize,
    /// Arrivals after a packet's first.
    pub duplicated: usize,
    /// The longest run of lost packets, times the flow's interval.
    pub longest_outage: Duration,
}

impl FlowReport {
    /// Takes whether each packet arrived, in the order of sending.
    pub(super) fn new(arrived: &[bool], duplicated: usize, interval: Duration) -> Self {
        let gaps = || arrived.split(|arrived| *arrived).map(<[_]>::len);
        let lost = gaps().sum();
        let longest_outage = interval * gaps().max().unwrap_or(0) as u32;
        Self {
            sent: arrived.len(),
            received: arrived.len() - lost,
            lost,
            duplicated,
            longest_outage,
        }
    }
}

/// The totals over a stream's flows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// Packets sent, counting those that the sender had no route for.
    pub sent: usize,
    /// Packets that arrived at least once.
    pub received: usize,
    /// Packets that never arrived.
    pub lost: usize,
    /// Arrivals after a packet's first.
    pub duplicated: usize,
    /// That of the worst flow. It is measured in steps of flows / rate seconds.
    pub longest_outage: Duration,
    /// Each flow by itself.
    pub flows: Vec<FlowReport>,
}

impl Report {
    pub(super) fn new(flows: Vec<FlowReport>) -> Self {
        let total = |field: fn(&FlowReport) -> usize| flows.iter().map(field).sum();
        Self {
            sent: total(|flow| flow.sent),
            received: total(|flow| flow.received),
            lost: total(|flow| flow.lost),
            duplicated: total(|flow| flow.duplicated),
            longest_outage: flows.iter().map(|flow| flow.longest_outage).max().unwrap_or_default(),
            flows,
        }
    }

    /// Panics unless packets were sent and each arrived exactly once.
    #[track_caller]
    pub fn assert_perfect(&self) {
        assert!(self.sent > 0 && self.lost == 0 && self.duplicated == 0, "{self}");
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sent, received, lost, duplicated, .. } = self;
        let outage = self.longest_outage.as_millis();
        write!(f, "{sent} sent, {received} received, {lost} lost, {duplicated} duplicated, ")?;
        write!(f, "longest outage {outage} ms")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outage_is_the_longest_gap_of_the_worst_flow_even_at_an_end() {
        let flow = |pattern: &str, duplicated| {
            let arrived: Vec<_> = pattern.chars().map(|mark| mark == '+').collect();
            FlowReport::new(&arrived, duplicated, Duration::from_millis(10))
        };
        let report = Report::new(vec![flow("-+--+-", 0), flow("+++---", 2), flow("", 0)]);
        assert_eq!(report.flows[0].longest_outage, Duration::from_millis(20));
        assert_eq!(
            report.to_string(),
            "12 sent, 5 received, 7 lost, 2 duplicated, longest outage 30 ms"
        );
    }
}
