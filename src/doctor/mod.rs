//! `plait doctor`: holds a configuration against this machine, and changes nothing.

mod kernel_side;
mod report;
mod sockets;

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use anyhow::ensure;
use plait_config::{Config, Idle};
use plait_ports::{Finding, Host, Verdict};

use crate::run::port_settings;

const CONFIGURATION: &str = "configuration";

pub fn doctor(file: &Path, socket: &Path, as_json: bool) -> anyhow::Result<()> {
    let findings = match Config::load(file) {
        Ok(config) => {
            let mut findings =
                vec![Finding::ok(CONFIGURATION, format!("{file:?} has no mistakes"))];
            findings.extend(examine(&config, socket, &Host::current()?));
            tidy(findings, sockets::has_router(socket))
        }
        Err(error) => {
            let remedy = match file.try_exists() {
                Ok(true) => "correct the file",
                Ok(false) => "name another file, or write this one with `plait init`",
                Err(_) => "try again with sudo",
            };
            vec![Finding::new(Verdict::Problem, CONFIGURATION, format!("{error}; {remedy}"))]
        }
    };
    let print = if as_json { report::print_json } else { report::print };
    // A reader that has seen enough must not turn a problem into success.
    let printed = print(&mut io::stdout(), &findings);
    let problems = report::count(&findings, Verdict::Problem);
    ensure!(problems == 0, "plait would not start: {}", report::summary(&findings));
    Ok(printed?)
}

fn examine(config: &Config, socket: &Path, host: &Host) -> Vec<Finding> {
    let dataplane = &config.dataplane;
    let mut findings = Vec::new();
    if !config.ports.is_empty() {
        let settings = port_settings(config, host);
        findings.extend(plait_ports::examine(&settings, host, dataplane.idle == Idle::Poll));
        findings.extend(settings.ports.iter().flat_map(kernel_side::device));
    } else if let Some(control) = dataplane.control_core {
        findings
            .extend(plait_ports::examine_cpus(&[&dataplane.cores[..], &[control]].concat(), host));
    }
    findings.extend(kernel_side::taps_and_namespaces(config, host));
    findings.extend(sockets::bgp(config, host));
    findings.push(sockets::control(socket));
    findings
}

/// Gathers the findings by subject, and settles whether what is taken stands in the way.
fn tidy(mut findings: Vec<Finding>, is_restart: bool) -> Vec<Finding> {
    for finding in findings.iter_mut().filter(|it| it.verdict == Verdict::Taken) {
        finding.verdict = if is_restart { Verdict::Warning } else { Verdict::Problem };
        if is_restart {
            finding.remedy = (finding.remedy.as_ref())
                .map(|remedy| format!("none if the running router holds it. Otherwise {remedy}"));
        }
    }
    let problems = findings.iter().filter(|it| it.verdict == Verdict::Problem);
    let troubled: BTreeSet<_> = problems.map(|it| it.subject.clone()).collect();
    findings.retain(|it| it.verdict != Verdict::Ok || !troubled.contains(&it.subject));
    let rank = |it: &Finding| {
        let first = [CONFIGURATION, "cores", "huge pages", "memory", "drivers", "port "];
        first.iter().position(|subject| it.subject.starts_with(subject)).unwrap_or(first.len())
    };
    findings.sort_by_cached_key(|it| (rank(it), it.subject.clone(), it.verdict != Verdict::Ok));
    findings
}
