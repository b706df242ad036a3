//! One case, with the samples of each subject.

use std::fmt;

use serde::Serialize;

/// A table, and its plot.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Section {
    /// Also the plot's file name.
    pub name: &'static str,
    pub title: &'static str,
    pub unit: &'static str,
    pub lower_is_better: bool,
}

/// What the first subject's median should be.
#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// At least this many times as good as another subject's.
    Times(f64, &'static str),
    /// No more than this.
    AtMost(f64),
}

#[derive(Debug, Clone, Serialize)]
pub struct Subject {
    pub name: String,
    pub samples: Vec<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Measurement {
    pub section: Section,
    pub case: String,
    /// The first is the one that the goals are for.
    pub subjects: Vec<Subject>,
    pub goals: Vec<Goal>,
}

impl Measurement {
    pub fn new(
        section: Section,
        case: impl Into<String>,
        goals: impl IntoIterator<Item = Goal>,
    ) -> Self {
        Self {
            section,
            case: case.into(),
            subjects: Vec::new(),
            goals: goals.into_iter().collect(),
        }
    }

    pub fn add(&mut self, subject: &str, sample: f64) {
        match self.subjects.iter_mut().find(|known| known.name == subject) {
            Some(known) => known.samples.push(sample),
            None => self.subjects.push(Subject { name: subject.into(), samples: vec![sample] }),
        }
    }

    pub fn median(&self, subject: &str) -> Option<f64> {
        Some(median(self.samples(subject)?.to_vec()))
    }

    fn samples(&self, subject: &str) -> Option<&[f64]> {
        Some(&self.subjects.iter().find(|known| known.name == subject)?.samples)
    }

    /// How many times as good as another the first subject is. Subjects that took turns are compared
    /// round by round, since the machine's speed may change between rounds.
    fn ratio(&self, peer: &str) -> Option<f64> {
        let (own, other) = (&self.subjects.first()?.samples, self.samples(peer)?);
        let ratio =
            |own, other| if self.section.lower_is_better { other / own } else { own / other };
        Some(if own.len() == other.len() {
            median(own.iter().zip(other).map(|(own, other)| ratio(*own, *other)).collect())
        } else {
            ratio(median(own.clone()), median(other.to_vec()))
        })
    }

    /// How it stands against each goal.
    pub fn verdicts(&self) -> String {
        Vec::from_iter(self.goals.iter().map(|goal| self.verdict(*goal).to_string())).join("; ")
    }

    pub(super) fn verdict(&self, goal: Goal) -> Verdict {
        match goal {
            Goal::AtMost(limit) => {
                let own = self.subjects.first().and_then(|it| self.median(&it.name));
                Verdict { claim: format!("at most {limit}"), is_met: own.map(|it| it <= limit) }
            }
            Goal::Times(wanted, peer) => {
                let ratio = self.ratio(peer);
                let claim = match ratio {
                    Some(ratio) => format!("{} times {peer}, of {wanted}", figure(ratio)),
                    None => format!("{wanted} times {peer}"),
                };
                Verdict { claim, is_met: ratio.map(|it| it >= wanted) }
            }
        }
    }
}

pub(super) struct Verdict {
    claim: String,
    /// `None` if a subject has no sample.
    pub is_met: Option<bool>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = self.is_met.map_or("not judged", |is_met| if is_met { "met" } else { "MISSED" });
        write!(f, "{}: {word}", self.claim)
    }
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    (samples[(samples.len() - 1) / 2] + samples[samples.len() / 2]) / 2.0
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} [{}]:", self.case, self.section.unit)?;
        for Subject { name, samples } in &self.subjects {
            let (least, most) =
                samples.iter().fold((f64::INFINITY, 0.0_f64), |(least, most), it| {
                    (least.min(*it), most.max(*it))
                });
            write!(
                f,
                "  {name} {} ({} to {})",
                figure(self.median(name).unwrap_or_default()),
                figure(least),
                figure(most)
            )?;
        }
        write!(f, "  {}", self.verdicts())
    }
}

/// To three significant digits, or to the unit if there are more before the point.
pub fn figure(value: f64) -> String {
    let decimals =
        if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 4.0) as usize } else { 0 };
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn goals_are_judged_on_medians_in_the_sections_direction() {
        let section = Section { name: "n", title: "t", unit: "u", lower_is_better: true };
        let mut row = Measurement::new(
            section,
            "c",
            [Goal::Times(3.0, "peer"), Goal::AtMost(40.0), Goal::Times(2.0, "absent")],
        );
        [50.0, 900.0, 40.0].into_iter().for_each(|sample| row.add("ours", sample));
        [100.0, 300.0].into_iter().for_each(|sample| row.add("peer", sample));
        assert_eq!(
            row.verdicts(),
            "4.00 times peer, of 3: met; at most 40: MISSED; 2 times absent: not judged"
        );
        row.section.lower_is_better = false;
        assert!(row.verdicts().starts_with("0.250 times peer, of 3: MISSED"));
    }

    #[test]
    fn a_slow_spell_that_ends_within_a_round_does_not_sway_the_ratio() {
        let section = Section { name: "n", title: "t", unit: "u", lower_is_better: true };
        let mut row = Measurement::new(section, "c", [Goal::Times(3.0, "peer")]);
        for (ours, peer) in [(40.0, 100.0), (40.0, 200.0), (80.0, 200.0)] {
            row.add("ours", ours);
            row.add("peer", peer);
        }
        assert_eq!(row.verdicts(), "2.50 times peer, of 3: MISSED");
    }
}
