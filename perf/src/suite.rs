//! `plait-bench run`: which benchmarks run, and with what.

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, ensure};
use clap::{Args, ValueEnum};
use plait_dataplane::InstructionSet;
use plait_lab::find_program;

use crate::machine::{self, Cpus, HugePages};
use crate::report::{Measurement, Report};
use crate::{clocks, control, wire};

#[derive(Args)]
pub struct Options {
    /// Fewer cases and samples: a few minutes in all
    #[arg(long)]
    pub quick: bool,
    /// Run only these parts
    #[arg(long, value_delimiter = ',', value_name = "PART")]
    only: Vec<Part>,
    /// Run only the cases whose names end in this. May be repeated
    #[arg(long, value_name = "TEXT")]
    case: Vec<String>,
    /// Measure plait alone
    #[arg(long)]
    pub no_peers: bool,
    /// For the pipeline in `clocks` and `churn`: baseline, AVX2 or AVX-512 [default: the best]
    #[arg(long, value_name = "SET", value_parser = instruction_set)]
    instructions: Option<InstructionSet>,
    /// VPP's binary, with vppctl beside it [default: vpp on the PATH]
    #[arg(long, value_name = "PATH")]
    vpp: Option<PathBuf>,
    /// plait's binary [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    plait: Option<PathBuf>,
    /// Where the results go
    #[arg(long, value_name = "FOLDER", default_value = "target/bench")]
    out: PathBuf,
}

fn instruction_set(name: &str) -> Result<InstructionSet, String> {
    let names = || Vec::from_iter(InstructionSet::available().map(|it| it.to_string()));
    InstructionSet::available()
        .find(|it| it.to_string().eq_ignore_ascii_case(name))
        .ok_or_else(|| format!("this processor has {}", names().join(", ")))
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Clocks a packet, with I/O left out
    Clocks,
    /// Forwarding while routes change
    Churn,
    /// Two workers beside one
    Workers,
    /// Throughput and latency over memif
    Memif,
    /// Learning routes, their memory, and failover
    Convergence,
    /// A mass withdrawal behind a million routes
    Backlog,
    /// The same through a route reflector
    Reflector,
    /// The memory of an empty VRF
    Vrfs,
}

/// What every benchmark gets.
pub struct Suite<'a> {
    pub options: &'a Options,
    pub cpus: Cpus,
    pub instructions: InstructionSet,
    pub plait: PathBuf,
    pub vpp: Option<PathBuf>,
    report: Report,
}

impl Suite<'_> {
    /// Whether a case is asked for.
    pub fn wants(&self, case: &str) -> bool {
        self.options.case.is_empty()
            || self.options.case.iter().any(|wanted| case.ends_with(wanted))
    }

    /// Whether to leave out the lesser cases. One that is named is never left out.
    pub fn is_brief(&self) -> bool {
        self.options.quick && self.options.case.is_empty()
    }

    /// How many samples to take of each subject.
    pub fn rounds(&self) -> usize {
        if self.options.quick { 3 } else { 7 }
    }

    /// A peer's program, if peers are measured and it is installed. Its absence is reported.
    pub fn peer(&self, programs: &[&str]) -> Option<PathBuf> {
        let found =
            programs.iter().filter(|_| !self.options.no_peers).find_map(|it| find_program(it));
        if found.is_none() && !self.options.no_peers {
            eprintln!("{} is not installed, so it is left out", programs[0]);
        }
        found
    }

    pub fn record(&mut self, measurement: Measurement) {
        eprintln!("{measurement}");
        self.report.measurements.push(measurement);
    }
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    ensure!(
        nix::unistd::geteuid().is_root(),
        "the benchmarks make namespaces and reserve huge pages. Run as root"
    );
    let plait = options
        .plait
        .clone()
        .map_or_else(|| env::current_exe().map(|own| own.with_file_name("plait")), Ok)?;
    let plait = plait
        .canonicalize()
        .with_context(|| format!("no plait at {plait:?}. Build it, or name it with --plait"))?;
    let instructions = options.instructions.unwrap_or_else(InstructionSet::detect);
    let report = Report {
        machine: machine::describe(),
        instructions: instructions.to_string(),
        is_quick: options.quick,
        peers: Vec::new(),
        measurements: Vec::new(),
    };
    let mut suite =
        Suite { options, cpus: Cpus::choose()?, instructions, plait, vpp: None, report };
    suite.vpp = match options.vpp.as_ref().filter(|_| !options.no_peers) {
        Some(vpp) => Some(vpp.canonicalize().with_context(|| format!("no VPP at {vpp:?}"))?),
        None => suite.peer(&["vpp"]),
    };
    let _pages = HugePages::reserve(match &suite.vpp {
        Some(_) if !options.quick => 4096,
        _ if options.no_peers => 256,
        _ => 1536,
    })?;

    let parts = if options.only.is_empty() { Part::value_variants() } else { &options.only };
    for part in parts {
        let outcome = match part {
            Part::Clocks => clocks::beside_vpp(&mut suite),
            Part::Churn => clocks::under_churn(&mut suite),
            Part::Workers => wire::two_workers(&mut suite),
            Part::Memif => wire::over_memif(&mut suite),
            Part::Convergence => control::convergence(&mut suite),
            Part::Backlog => control::backlog(&mut suite),
            Part::Reflector => control::reflector(&mut suite),
            Part::Vrfs => control::empty_vrfs(&mut suite),
        };
        // A case that fails does not take the earlier ones' results with it.
        fs::create_dir_all(&options.out)?;
        suite.report.save(&options.out)?;
        outcome?;
    }
    println!("{}\nThe results are in {}.", suite.report.table(), options.out.display());
    Ok(())
}

impl Suite<'_> {
    /// Notes a peer's version for the report.
    pub fn note_peer(&mut self, version: String) {
        if !self.report.peers.contains(&version) {
            self.report.peers.push(version);
        }
    }
}
