//! Findings, for people and for programs.

use std::io::{self, Stdout, Write};

use plait_ports::{Finding, Verdict};
use serde_json::json;

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Ok => "ok",
        Verdict::Warning => "warning",
        Verdict::Problem | Verdict::Taken => "problem",
    }
}

pub fn count(findings: &[Finding], verdict: Verdict) -> usize {
    findings.iter().filter(|it| it.verdict == verdict).count()
}

pub fn summary(findings: &[Finding]) -> String {
    let counted = |verdict| match count(findings, verdict) {
        1 => format!("1 {}", word(verdict)),
        count => format!("{count} {}s", word(verdict)),
    };
    format!("{}, {}", counted(Verdict::Problem), counted(Verdict::Warning))
}

pub fn print(out: &mut Stdout, findings: &[Finding]) -> io::Result<()> {
    let width = findings.iter().map(|it| it.subject.len()).max().unwrap_or(0);
    for Finding { verdict, subject, text, remedy } in findings {
        let remedy = remedy.as_ref().map(|remedy| format!("remedy: {remedy}"));
        let mut margin = [word(*verdict), subject];
        for line in text.lines().chain(remedy.as_deref()) {
            let [verdict, subject] = std::mem::take(&mut margin);
            let line = line.replace(char::is_control, "\u{fffd}");
            writeln!(out, "{verdict:7}  {subject:width$}  {line}")?;
        }
    }
    if count(findings, Verdict::Problem) == 0 {
        writeln!(out, "\nplait would start: {}", summary(findings))?;
    }
    Ok(())
}

pub fn print_json(out: &mut Stdout, findings: &[Finding]) -> io::Result<()> {
    let object = |Finding { verdict, subject, text, remedy }: &Finding| json!({ "verdict": word(*verdict), "subject": subject, "text": text, "remedy": remedy });
    let would_start = count(findings, Verdict::Problem) == 0;
    let findings: Vec<_> = findings.iter().map(object).collect();
    writeln!(out, "{:#}", json!({ "would_start": would_start, "findings": findings }))
}
