//! Reports text that is not TOML.

use std::ops::Range;

use toml::de::{DeTable, Error};

use super::log::{Log, Mistake, Reported, quote};
use crate::secret;

/// Beyond this only the first error is sought, since the parser keeps every error in memory.
const MAX_RECOVERY_BYTES: usize = 1 << 20;

/// Logs the first error of each line.
pub fn report(text: &str, first: Error, log: &Log) -> Reported {
    let secrets = secret::find(text);
    let reported = log.add(|| describe(text, &first, &secrets));
    if text.len() <= MAX_RECOVERY_BYTES {
        let newlines: Vec<_> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line = |error: &Error| {
            let start = error.span().unwrap_or_default().start;
            newlines.partition_point(|newline| *newline < start)
        };
        let (_, mut errors) = DeTable::parse_recoverable(text);
        errors.sort_by_key(line);
        errors.dedup_by_key(|error| line(error));
        for error in errors.iter().filter(|error| line(error) != line(&first)) {
            log.add(|| describe(text, error, &secrets));
        }
    }
    reported
}

fn describe(text: &str, error: &Error, secrets: &[Range<usize>]) -> Mistake {
    let span = word_around(text, error.span().unwrap_or_default());
    let word = &text[span.clone()];
    let is_secret = secrets.iter().any(|secret| secret.start < span.end && span.start < secret.end);
    let problem = error.message();
    let message = match word {
        _ if is_secret || word.is_empty() => format!("invalid TOML: {problem}"),
        _ => format!("invalid TOML at {}: {problem}", quote(word)),
    };
    let duplicate = problem.contains("duplicate key");
    let remedy = if duplicate {
        "give each key and each table once; only [[route]] and [[bgp.neighbor]] repeat"
    } else if word.contains(char::REPLACEMENT_CHARACTER) {
        "save the file as UTF-8"
    } else if word.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "replace the non-breaking or other special space with a plain one"
    } else if word.contains(['“', '”', '‘', '’']) {
        "use straight quotes: \""
    } else {
        "write [table] or key = value on each line, with text, addresses and durations in \"quotes\""
    };
    let other = duplicate.then(|| first_use(text, &span)).flatten();
    Mistake { span, message, remedy: remedy.to_owned(), other }
}

/// Widens a span to whole words of one line.
fn word_around(text: &str, span: Range<usize>) -> Range<usize> {
    let in_word = |c: char| !" \t\n=,[]{}".contains(c);
    let start = text.floor_char_boundary(span.start);
    let end = text.ceil_char_boundary(span.end).max(start);
    let end = text[start..end].find('\n').map_or(end, |newline| start + newline);
    text[..start].trim_end_matches(in_word).len()
        ..text.len() - text[end..].trim_start_matches(in_word).len()
}

/// The nearest earlier line that starts with the same key or table name.
fn first_use(text: &str, key: &Range<usize>) -> Option<usize> {
    let line_start = text[..key.start].rfind('\n')?;
    let opening = text[line_start..key.end].trim_start();
    let mut offset = line_start + 1;
    text[..line_start].rsplit('\n').find_map(|line| {
        offset -= line.len() + 1;
        let rest = line.trim_start().strip_prefix(opening)?;
        rest.trim_start().starts_with(['=', ']']).then_some(offset)
    })
}
