//! A report as one JSON object, with a list for each section. It is printed as it arrives.

use std::io::Write;

use plait_api::{ClientError, Row, Topic};
use serde_json::{Value, json};

pub fn print(
    out: &mut impl Write,
    topic: Topic,
    rows: impl Iterator<Item = Result<Row, ClientError>>,
) -> anyhow::Result<()> {
    if topic == Topic::Counters {
        return print_counters(out, rows);
    }
    let mut rows = rows.map(|row| anyhow::Ok(serde_json::to_value(row?)?)).peekable();
    if let Topic::Summary | Topic::Drain = topic {
        return rows.try_for_each(|row| Ok(writeln!(out, "{:#}", row?[topic.sections()[0]])?));
    }
    for (position, section) in topic.sections().iter().enumerate() {
        write!(out, "{}\"{section}\": [", if position == 0 { "{" } else { ", " })?;
        let mut separator = "";
        while let Some(row) =
            rows.next_if(|row| row.as_ref().map_or(true, |row| row.get(section).is_some()))
        {
            write!(out, "{separator}\n  {}", row?[section])?;
            separator = ",";
        }
        write!(out, "\n]")?;
    }
    Ok(writeln!(out, "}}")?)
}

/// Counters are looked up by name, so they make an object for each group.
fn print_counters(
    out: &mut impl Write,
    rows: impl Iterator<Item = Result<Row, ClientError>>,
) -> anyhow::Result<()> {
    let mut groups: Value = json!({});
    for row in rows {
        if let Row::Counters(counter) = row? {
            groups[counter.group][counter.name] = counter.value.into();
        }
    }
    Ok(writeln!(out, "{groups:#}")?)
}
