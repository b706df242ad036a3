//! Collects the mistakes of one file.

use std::cell::RefCell;
use std::ops::Range;

const MAX_MISTAKES: usize = 20;

/// Proof that a mistake is in the log. Checks that depend on the faulty value are skipped.
#[derive(Debug, Clone, Copy)]
pub struct Reported(());

/// A value, unless a mistake that spoils it was reported.
pub type Checked<T> = Result<T, Reported>;

/// One thing to put right.
pub struct Mistake {
    /// The offending word.
    pub span: Range<usize>,
    /// What is wrong.
    pub message: String,
    /// What to do.
    pub remedy: String,
    /// Where the other party to a clash starts.
    pub other: Option<usize>,
}

/// What a report is made from.
#[derive(Default)]
pub struct Findings {
    /// The first mistakes found.
    pub mistakes: Vec<Mistake>,
    /// How many more there are.
    pub omitted: usize,
    /// Stretches of the file that must not be shown.
    pub secrets: Vec<Range<usize>>,
}

/// The findings so far.
#[derive(Default)]
pub struct Log(RefCell<Findings>);

impl Log {
    /// Notes a mistake. It is put into words only if it will be shown, since that can be costly.
    pub fn add(&self, describe: impl FnOnce() -> Mistake) -> Reported {
        let mut findings = self.0.borrow_mut();
        if findings.mistakes.len() < MAX_MISTAKES {
            findings.mistakes.push(describe());
        } else {
            findings.omitted += 1;
        }
        Reported(())
    }

    /// Keeps a stretch of the file out of the report.
    pub fn hide(&self, span: Range<usize>) {
        self.0.borrow_mut().secrets.push(span);
    }

    /// Whether no mistake was found.
    pub fn is_empty(&self) -> bool {
        self.0.borrow().mistakes.is_empty()
    }

    /// Ends the reading.
    pub fn into_findings(self) -> Findings {
        self.0.into_inner()
    }
}

/// A user's word, in quotes and of bounded length.
pub fn quote(word: &str) -> String {
    let end = word.floor_char_boundary(80);
    format!("`{}{}`", &word[..end], if end < word.len() { "..." } else { "" })
}
