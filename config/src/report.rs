//! Prints mistakes, each with its place, its line of the file and a remedy.

use std::fmt::{self, Write};
use std::ops::Range;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, MietteError,
    MietteSpanContents, Report, SourceCode, SourceSpan, SpanContents,
};

use crate::read::{Findings, Mistake};
use crate::secret;

/// The most bytes of a line that are shown before a mistake, and from it on.
const CONTEXT: usize = 100;

/// Why a configuration was refused. It displays as a complete report, in plain text.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(String);

impl Error {
    pub(crate) fn of_file(name: &str, problem: &str) -> Self {
        Self(escape(&format!("{name}: {problem}")))
    }

    pub(crate) fn of_mistakes(name: &str, text: &str, mut findings: Findings) -> Self {
        findings.secrets.extend(secret::find(text));
        findings.mistakes.sort_by_key(|mistake| mistake.span.start);
        let file = File { name, text, secrets: &findings.secrets };
        let mut parts: Vec<_> = findings.mistakes.iter().map(|each| file.render(each)).collect();
        if findings.omitted > 0 {
            parts.push(escape(&format!("{name}: and {} more not shown", findings.omitted)));
        }
        Self(parts.join("\n\n"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

struct File<'a> {
    name: &'a str,
    text: &'a str,
    secrets: &'a [Range<usize>],
}

impl File<'_> {
    fn render(&self, mistake: &Mistake) -> String {
        let start = self.text.floor_char_boundary(mistake.span.start);
        let (line, column) = self.position(start);
        let headline = escape(&format!("{}:{line}:{column}: {}", self.name, mistake.message));
        let mut remedy = escape(&mistake.remedy);
        if let Some(other) = mistake.other {
            remedy = format!("the other is on line {}; {remedy}", self.position(other).0);
        }
        let (text, marked) = self.excerpt(start, mistake.span.end);
        let diagnostic = MietteDiagnostic::new(&headline)
            .with_label(LabeledSpan::underline(marked))
            .with_help(&remedy);
        let report = Report::new(diagnostic).with_source_code(Excerpt { text, line });

        let mut theme = GraphicalTheme::none();
        theme.characters.error.clear();
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
        let mut out = String::new();
        match handler.render_report(&mut out, report.as_ref()) {
            Ok(()) => out.trim().to_owned(),
            Err(fmt::Error) => format!("{headline}\n  help: {remedy}"),
        }
    }

    /// The line and column, from 1.
    fn position(&self, offset: usize) -> (usize, usize) {
        let before = &self.text[..self.text.floor_char_boundary(offset)];
        let on_line = before.rsplit('\n').next().unwrap_or_default();
        (before.matches('\n').count() + 1, on_line.chars().count() + 1)
    }

    /// The line around a span, made safe to print, and where the span lies in it.
    fn excerpt(&self, start: usize, end: usize) -> (String, Range<usize>) {
        let line_start = self.text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = self.text[start..].find('\n').map_or(self.text.len(), |rest| start + rest);
        let from = self.text.floor_char_boundary(start.saturating_sub(CONTEXT)).max(line_start);
        let to = self.text.floor_char_boundary(start + CONTEXT).min(line_end);

        let mut out = String::from(if from > line_start { "..." } else { "" });
        let mut marked: Option<Range<usize>> = None;
        let (mut piece, mut was_hidden) = (0, false);
        for (offset, c) in self.text[from..to].char_indices().map(|(at, c)| (from + at, c)) {
            let hidden = self.secrets.iter().any(|secret| secret.contains(&offset));
            if !(hidden && was_hidden) {
                piece = out.len();
                match c {
                    _ if hidden => out.push_str("(hidden)"),
                    '\t' => out.push(' '),
                    _ => push_escaped(&mut out, c),
                }
            }
            was_hidden = hidden;
            if offset == start || (start..end).contains(&offset) {
                marked.get_or_insert(piece..piece).end = out.len();
            }
        }
        let marked = marked.unwrap_or(out.len()..out.len() + 1);
        out.push_str(if to < line_end { "..." } else { "" });
        // A mistake at the end of a line needs something to point at.
        out.extend((marked.end > out.len()).then_some(' '));
        (out, marked)
    }
}

/// One line that keeps its number from the file.
struct Excerpt {
    text: String,
    line: usize,
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let whole = (0..self.text.len()).into();
        Ok(Box::new(MietteSpanContents::new(self.text.as_bytes(), whole, self.line - 1, 0, 1)))
    }
}

fn escape(text: &str) -> String {
    let mut out = String::new();
    text.chars().for_each(|c| push_escaped(&mut out, c));
    out
}

/// Spells out what a terminal would obey or not show.
fn push_escaped(out: &mut String, c: char) {
    if "\"'\\".contains(c) {
        out.push(c);
    } else {
        // Writing to a string cannot fail.
        let _ = write!(out, "{}", c.escape_debug());
    }
}
