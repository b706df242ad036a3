//! The generator as a process of its own, since DPDK's memory can be shared with a router only if
//! it was started for that. It takes a plan on each line, and answers each with an outcome.

use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::generator::Generator;
use super::port::{Dpdk, Driver, Lean, Port};
use super::rfc2544::{Outcome, Plan, measure};
use crate::workload::{Frames, Workload};

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub workload: Workload,
    pub driver: Driver,
    /// Whether the router passes frames on unchanged.
    pub is_transparent: bool,
    /// The access port's and the core port's.
    pub sockets: [PathBuf; 2],
    /// How many the router sends on, on each port.
    pub queues: u16,
    pub cpu: usize,
}

/// The process's own side.
pub fn generate(job: &str) -> anyhow::Result<()> {
    let job: Job = serde_json::from_str(job)?;
    crate::machine::pin(job.cpu);
    let lean = |socket: &PathBuf| {
        Lean::connect(socket, job.queues).with_context(|| format!("cannot connect to {socket:?}"))
    };
    match job.driver {
        Driver::Dpdk => serve(&job, Dpdk::connect(&job.sockets, job.queues, job.cpu)?),
        Driver::Lean => serve(&job, [lean(&job.sockets[0])?, lean(&job.sockets[1])?]),
    }
}

fn serve(job: &Job, ports: [impl Port; 2]) -> anyhow::Result<()> {
    let frames = Frames::new(job.workload, &job.workload.routes());
    let mut generator = Generator::new(&frames, ports, job.is_transparent);
    for line in io::stdin().lines() {
        let outcome = measure(&mut generator, serde_json::from_str(&line?)?)?;
        writeln!(io::stdout(), "{}", serde_json::to_string(&outcome)?)?;
    }
    Ok(())
}

/// A running generator. It waits without using the CPU.
pub struct Remote {
    child: Child,
    plans: ChildStdin,
    outcomes: BufReader<ChildStdout>,
}

impl Remote {
    pub fn start(job: &Job) -> anyhow::Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let mut child = command
            .args(["generator", &serde_json::to_string(job)?])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (plans, outcomes) =
            child.stdin.take().zip(child.stdout.take()).context("both are pipes")?;
        Ok(Self { child, plans, outcomes: BufReader::new(outcomes) })
    }

    pub fn measure(&mut self, plan: Plan) -> anyhow::Result<Outcome> {
        writeln!(self.plans, "{}", serde_json::to_string(&plan)?)?;
        let mut line = String::new();
        ensure!(self.outcomes.read_line(&mut line)? > 0, "the generator has failed");
        Ok(serde_json::from_str(&line)?)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
