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
        let mut text = format!("Machine: {}\n", self.machine);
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
        text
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
