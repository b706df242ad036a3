//! A section as a bar chart in SVG.

use std::fmt::Write;

use super::measurement::figure;
use super::{Measurement, subjects};

/// Told apart also by readers who cannot tell red from green.
const COLOURS: [&str; 6] = ["#0072b2", "#e69f00", "#009e73", "#999999", "#cc79a7", "#56b4e9"];

const LABELS: f64 = 400.0;
const BARS: f64 = 400.0;
const BAR: f64 = 14.0;
const GAP: f64 = 10.0;

pub fn bars(rows: &[&Measurement]) -> String {
    let (section, subjects) = (rows[0].section, subjects(rows));
    let medians = |row: &Measurement| -> Vec<(usize, f64)> {
        subjects
            .iter()
            .enumerate()
            .filter_map(|(index, subject)| Some((index, row.median(subject)?)))
            .collect()
    };
    let longest = rows
        .iter()
        .flat_map(|row| medians(row))
        .fold(f64::MIN_POSITIVE, |longest, (_, value)| longest.max(value));
    let better = if section.lower_is_better { "less" } else { "more" };

    let mut body = text(
        10.0,
        22.0,
        r#"font-size="15" font-weight="bold""#,
        &format!("{}, in {} ({better} is better)", section.title, section.unit),
    );
    let mut x = 10.0;
    for (index, subject) in subjects.iter().enumerate() {
        body += &(bar(x, 35.0, BAR, index) + &text(x + BAR + 5.0, 46.0, "", subject));
        x += 40.0 + 7.0 * subject.len() as f64;
    }
    let mut y = 62.0;
    for row in rows {
        let medians = medians(row);
        body += &text(
            LABELS - 8.0,
            y + BAR * medians.len() as f64 / 2.0 + 4.0,
            r#"text-anchor="end""#,
            &row.case,
        );
        for (index, value) in medians {
            let width = BARS * value / longest;
            body += &(bar(LABELS, y, width, index)
                + &text(LABELS + width + 5.0, y + BAR - 3.0, "", &figure(value)));
            y += BAR;
        }
        y += GAP;
    }
    let width = LABELS + BARS + 60.0;
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{y}" font-family="sans-serif" font-size="12">"#
    );
    writeln!(svg, "\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>").ok();
    svg
}

fn bar(x: f64, y: f64, width: f64, colour: usize) -> String {
    format!(
        "<rect x=\"{x}\" y=\"{y}\" width=\"{width:.1}\" height=\"{}\" fill=\"{}\"/>\n",
        BAR - 1.0,
        COLOURS[colour % COLOURS.len()]
    )
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y}\" {attributes}>{}</text>\n",
        words.replace('&', "&amp;").replace('<', "&lt;")
    )
}
