//! The results, as JSON, a table and plots.

mod measurement;
mod plot;

use std::fmt::Write;
use std::path::Path;
use std::{fs, io};

use serde::Serialize;

pub use self::measurement::{Goal, Measurement, Section};

#[derive(Serialize)]
pub struct Report {
    pub machine: String,
    /// Those of the pipeline without I/O.
    pub instructions: String,
    pub is_quick: bool,
    pub peers: Vec<String>,
    pub measurements: Vec<Measurement>,
}

impl Report {
    pub fn save(&self, folder: &Path) -> io::Result<()> {
        fs::write(folder.join("results.json"), serde_json::to_string_pretty(self)?)?;
        fs::write(folder.join("results.md"), self.table())?;
        self.sections().into_iter().try_for_each(|rows| {
            fs::write(folder.join(format!("{}.svg", rows[0].section.name)), plot::bars(&rows))
        })
    }

    /// In Markdown: the median of each subject, and how it stands against the goal.
    pub fn table(&self) -> String {
        let mut text = format!("Machine: {}\nInstructions: {}\n", self.machine, self.instructions);
        if !self.peers.is_empty() {
            writeln!(text, "Peers: {}", self.peers.join(", ")).ok();
        }
        for rows in self.sections() {
            let (section, subjects) = (rows[0].section, subjects(&rows));
            writeln!(text, "\n{}, in {}:\n", section.title, section.unit).ok();
            writeln!(
                text,
                "| Case | {} | Goal |\n|---|{}---|",
                subjects.join(" | "),
                "--:|".repeat(subjects.len())
            )
            .ok();
            for row in rows {
                let cells: Vec<_> = subjects
                    .iter()
                    .map(|subject| row.median(subject).map_or("".into(), measurement::figure))
                    .collect();
                writeln!(text, "| {} | {} | {} |", row.case, cells.join(" | "), row.verdicts())
                    .ok();
            }
        }
        text + "\n" + &self.summary()
    }

    /// How many goals are met, and each one that is missed.
    fn summary(&self) -> String {
        let (mut met, mut unjudged, mut missed) = (0, 0, Vec::new());
        for row in &self.measurements {
            for verdict in row.goals.iter().map(|goal| row.verdict(*goal)) {
                match verdict.is_met {
                    Some(true) => met += 1,
                    Some(false) => {
                        missed.push(format!("- {}, {}: {verdict}\n", row.section.name, row.case));
                    }
                    None => unjudged += 1,
                }
            }
        }
        format!("Goals: {met} met, {unjudged} not judged, {} missed.\n", missed.len())
            + &missed.concat()
    }

    fn sections(&self) -> Vec<Vec<&Measurement>> {
        let names = distinct(self.measurements.iter().map(|row| row.section.name));
        names
            .into_iter()
            .map(|name| self.measurements.iter().filter(|row| row.section.name == name).collect())
            .collect()
    }
}

fn subjects<'a>(rows: &[&'a Measurement]) -> Vec<&'a str> {
    distinct(rows.iter().flat_map(|row| &row.subjects).map(|subject| subject.name.as_str()))
}

/// In order of first appearance.
fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = Vec::new();
    for name in names {
        if !seen.contains(&name) {
            seen.push(name);
        }
    }
    seen
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_ends_with_the_goals_that_are_not_met() {
        let section = Section { name: "n", title: "t", unit: "u", lower_is_better: true };
        let goals = [Goal::AtMost(9.0), Goal::AtMost(1.0), Goal::Times(2.0, "absent")];
        let mut row = Measurement::new(section, "c", goals);
        row.add("ours", 5.0);
        let report = Report {
            machine: "m".into(),
            instructions: "i".into(),
            is_quick: false,
            peers: Vec::new(),
            measurements: vec![row],
        };
        let end = "Goals: 1 met, 1 not judged, 1 missed.\n- n, c: at most 1: MISSED\n";
        assert!(report.table().ends_with(end), "{}", report.table());
    }
}
