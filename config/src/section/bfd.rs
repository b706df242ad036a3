//! `[bfd]`, and the `bfd` key of neighbours and routes.

use std::time::Duration;

use crate::Bfd;
use crate::read::{Checked, Keys, Table, Value};

const KEYS: Keys = &["interval", "multiplier"];
const DEFAULT: Bfd = Bfd { interval: Duration::from_millis(300), multiplier: 3 };
const LONGEST: Duration = Duration::from_secs(60);

/// Reads the table.
pub fn defaults(file: &Table) -> Checked<Bfd> {
    timers(&file.section("bfd", KEYS), Ok(DEFAULT))
}

/// Reads the key: a boolean, or a table of timers.
pub fn read(value: Value, defaults: Checked<Bfd>) -> Checked<Option<Bfd>> {
    if value.raw().is_table() {
        timers(&value.table(KEYS)?, defaults).map(Some)
    } else {
        Ok(value.boolean()?.then_some(defaults?))
    }
}

fn timers(table: &Table, defaults: Checked<Bfd>) -> Checked<Bfd> {
    let interval = table.optional("interval", |value| {
        let interval = value.duration(Duration::from_millis(10))?;
        if interval > LONGEST {
            return Err(value.refuse("is too long", "write at most 60s; a bare number is seconds"));
        }
        Ok(interval)
    });
    let multiplier = table.optional("multiplier", |value| value.integer(2..=u8::MAX));
    Ok(Bfd {
        interval: interval?.unwrap_or(defaults?.interval),
        multiplier: multiplier?.unwrap_or(defaults?.multiplier),
    })
}
