//! Throughput and latency in the manner of RFC 2544 26.1 and 26.2, with shorter trials.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::generator::{Generator, Load};
use super::port::Port;

/// The search ends within one part in 2 to this power of the saturated rate.
const STEPS: usize = 7;
/// Until a trial passes it goes on down to this rate, so that a faster router is not given up sooner.
const FLOOR: f64 = 25_000.0;

/// The rate of the latency trial, which every router keeps up with.
const LATENCY_RATE: f64 = 200_000.0;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Plan {
    pub trial: Duration,
    /// Whether to search for the zero-loss rate and measure latency too.
    pub is_full: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Outcome {
    /// Packets a second that came back with the router's ring kept full.
    pub saturated: f64,
    pub zero_loss: Option<f64>,
    /// The 50th, 99th and 99.9th percentile, in microseconds.
    pub latency: Option<[f64; 3]>,
    /// The frames of all trials that the router took from its ring, and that did not come back.
    pub missing: u64,
}

pub fn measure(generator: &mut Generator<'_, impl Port>, plan: Plan) -> anyhow::Result<Outcome> {
    let (load, seconds) =
        (Load { rate: None, duration: plan.trial, is_timed: false }, plan.trial.as_secs_f64());
    generator.warm_up()?;
    let trial = generator.run(load)?;
    trial.shares.check()?;
    let saturated = trial.received as f64 / seconds;
    if !plan.is_full {
        let missing = generator.count_missing()?;
        return Ok(Outcome { saturated, zero_loss: None, latency: None, missing });
    }
    let zero_loss = search(saturated, |rate| {
        let trial = generator.run(Load { rate: Some(rate), ..load })?;
        Ok((trial.received >= trial.offered).then_some(trial.offered as f64 / seconds))
    })?;
    let latency = generator.run(Load { rate: Some(LATENCY_RATE), is_timed: true, ..load })?.latency;
    let latency =
        [0.5, 0.99, 0.999].map(|quantile| latency.value_at_quantile(quantile) as f64 / 1e3);
    let missing = generator.count_missing()?;
    Ok(Outcome { saturated, zero_loss: Some(zero_loss), latency: Some(latency), missing })
}

/// The highest rate without loss. A trial gives the rate that it really sent at, if it lost nothing.
fn search(
    ceiling: f64,
    mut trial: impl FnMut(f64) -> anyhow::Result<Option<f64>>,
) -> anyhow::Result<f64> {
    let (mut low, mut high, mut best) = (0.0, ceiling, 0.0_f64);
    for step in 0.. {
        let rate = (low + high) / 2.0;
        if step >= STEPS && (best > 0.0 || rate < FLOOR) {
            break;
        }
        match trial(rate)? {
            Some(sent) => (low, best) = (rate, best.max(sent)),
            None => high = rate,
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_under_the_rate_at_which_loss_begins() {
        let found =
            |limit: f64| search(12_800.0, |rate| Ok((rate <= limit).then_some(rate))).unwrap();
        assert_eq!([found(5_050.0), found(20_000.0), found(10.0)], [5_000.0, 12_700.0, 0.0]);
    }

    #[test]
    fn a_fast_router_is_tried_at_rates_as_low_as_a_slow_one() {
        let found =
            |ceiling: f64| search(ceiling, |rate| Ok((rate <= 6e4).then_some(rate))).unwrap();
        assert_eq!([found(6.4e6), found(51.2e6)], [5e4, 5e4]);
    }
}
