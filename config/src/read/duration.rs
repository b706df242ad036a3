//! Lengths of time: a number of seconds, or a string with a unit.

use std::time::Duration;

use toml::de::DeValue;

use super::{Checked, Value};

const DAY: Duration = Duration::from_secs(86_400);
const WANTED: &str = "seconds as a number, or a string such as \"500ms\", \"3s\", \"5m\" or \"1h\"";

impl Value<'_> {
    /// A duration from `least` to a day.
    pub fn duration(self, least: Duration) -> Checked<Duration> {
        Duration::try_from_secs_f64(self.seconds()?)
            .ok()
            .filter(|duration| (least..=DAY).contains(duration))
            .ok_or_else(|| {
                let remedy = format!("write a time from {}s to 24h", least.as_secs_f64());
                self.refuse("is out of range", remedy)
            })
    }

    /// A duration of any size or sign.
    pub fn seconds(self) -> Checked<f64> {
        let seconds = match self.raw() {
            DeValue::Integer(digits) => {
                i128::from_str_radix(digits.as_str(), digits.radix()).ok().map(|whole| whole as f64)
            }
            DeValue::Float(digits) => digits.as_str().parse().ok(),
            _ if self.raw().is_str() => with_unit(self.text(WANTED)?.trim()),
            _ => return Err(self.mistyped(WANTED)),
        };
        seconds.ok_or_else(|| self.refuse("is not a duration", format_args!("write {WANTED}")))
    }
}

fn with_unit(text: &str) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number: f64 = number.trim_end().parse().ok()?;
    match unit.to_ascii_lowercase().as_str() {
        "ms" => Some(number / 1000.0),
        "s" | "" => Some(number),
        "m" | "min" => Some(number * 60.0),
        "h" => Some(number * 3600.0),
        _ => None,
    }
}
