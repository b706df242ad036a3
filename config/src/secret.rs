//! Finds what may be a password, so that a report can leave it out.
//!
//! This works on the bare text, since the file may be no TOML at all or misspell the key.

use std::ops::Range;

/// The stretches of `text` that follow a key like `password`, in order.
pub fn find(text: &str) -> Vec<Range<usize>> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let mut secrets = Vec::new();
    let mut rest = text.trim_start_matches(|c| !in_word(c));
    while !rest.is_empty() {
        let (word, after) = rest.split_at(rest.find(|c| !in_word(c)).unwrap_or(rest.len()));
        rest = after;
        if let Some(value) = value_after(after).filter(|_| is_secret_key(word)) {
            let (start, length) = (text.len() - value.len(), value_length(value));
            secrets.push(start..start + length);
            rest = &value[length..];
        }
        rest = rest.trim_start_matches(|c| !in_word(c));
    }
    secrets
}

fn is_secret_key(word: &str) -> bool {
    let word = word.to_ascii_lowercase();
    ["passw", "passphrase", "secret", "md5", "auth"].iter().any(|part| word.contains(part))
        || (word.len() <= 10 && strsim::osa_distance(&word, "password") <= 2)
}

/// What a key is given, even where the `=` is missing or mistyped.
fn value_after(key_end: &str) -> Option<&str> {
    let gap = key_end.strip_prefix(['"', '\'']).unwrap_or(key_end);
    let value = gap.trim_start_matches([' ', '\t', '=', ':', '\u{a0}']);
    (value.len() < gap.len()).then(|| value.trim_start())
}

/// To the end of the line on which the value closes, or of the next where a quote stays open.
fn value_length(value: &str) -> usize {
    let line_end = |from: usize| value[from..].find('\n').map_or(value.len(), |end| from + end);
    for (open, close) in [("\"\"\"", "\"\"\""), ("'''", "'''"), ("[", "]"), ("{", "}")] {
        if let Some(inside) = value.strip_prefix(open) {
            return inside.find(close).map_or(value.len(), |end| line_end(open.len() + end));
        }
    }
    let end = line_end(0);
    match value[..end].chars().next() {
        Some(quote @ ('"' | '\'')) if !value[1..end].contains(quote) && end < value.len() => {
            line_end(end + 1)
        }
        _ => end,
    }
}
