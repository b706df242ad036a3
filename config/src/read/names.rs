//! Looks up the names that users give things, and guesses what a misspelling meant.

use super::log::quote;
use super::{Checked, Value};

/// The longest name.
pub const MAX_NAME: usize = 64;
const MAX_LISTED: usize = 16;

/// The names of one kind of thing.
pub struct Names<'a> {
    plural: &'static str,
    sorted: Vec<&'a str>,
    complete: Checked<()>,
}

impl<'a> Names<'a> {
    /// Where `complete` is an error, names were lost to it, so unknown ones are no new mistake.
    pub fn new(plural: &'static str, mut sorted: Vec<&'a str>, complete: Checked<()>) -> Self {
        sorted.sort_unstable();
        Self { plural, sorted, complete }
    }

    /// The position of a name in sorted order.
    pub fn position(&self, name: &str) -> Option<u16> {
        self.sorted.binary_search(&name).ok().and_then(|position| position.try_into().ok())
    }

    /// The position of the name that a value refers to.
    pub fn resolve(&self, value: Value) -> Checked<u16> {
        let name = value.text("a name")?;
        self.position(name).ok_or_else(|| match self.complete {
            Err(reported) => reported,
            Ok(()) => {
                value.report("is not defined", None, || suggest(name, &self.sorted, self.plural))
            }
        })
    }
}

/// The candidate that `word` most likely misspells.
pub fn closest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    if word.len() > MAX_NAME {
        return None;
    }
    let word = word.to_lowercase();
    candidates
        .iter()
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), *candidate))
        .filter(|(distance, _)| *distance <= (word.len() / 3).max(1))
        .min()
        .map(|(_, candidate)| candidate)
}

/// The remedy for a word that is none of the candidates.
pub fn suggest(word: &str, candidates: &[&str], plural: &str) -> String {
    if let Some(meant) = closest(word, candidates) {
        return format!("did you mean {}?", quote(meant));
    }
    let listed: Vec<_> = candidates.iter().take(MAX_LISTED).map(|name| quote(name)).collect();
    match candidates.len() - listed.len() {
        _ if listed.is_empty() => format!("the file has no {plural}; add one"),
        0 => format!("the {plural} are {}", listed.join(", ")),
        more => format!("the {plural} are {} and {more} more", listed.join(", ")),
    }
}
