//! Which threads run on which CPUs.

use anyhow::Context;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use plait_config::Config;

pub struct Cpus {
    pub workers: Vec<usize>,
    /// For every thread but the workers.
    control: Vec<usize>,
}

impl Cpus {
    pub fn choose(config: &Config) -> anyhow::Result<Self> {
        let (host, wanted) = (plait_ports::Host::current()?, &config.dataplane);
        plait_ports::check_cpus(&[&wanted.cores, wanted.control_core.as_slice()].concat(), &host)?;
        Ok(Self::among(host.allowed_cpus, config))
    }

    /// Without a list, one worker takes the last CPU, as the first tends to serve interrupts.
    pub fn among(allowed: Vec<usize>, config: &Config) -> Self {
        let wanted = &config.dataplane;
        let workers = match wanted.cores[..] {
            [] => allowed
                .iter()
                .copied()
                .rfind(|cpu| Some(*cpu) != wanted.control_core)
                .or(wanted.control_core)
                .into_iter()
                .collect(),
            _ => wanted.cores.clone(),
        };
        let free: Vec<usize> =
            allowed.iter().copied().filter(|cpu| !workers.contains(cpu)).collect();
        let control = match wanted.control_core {
            Some(cpu) => vec![cpu],
            None if free.is_empty() => allowed,
            None => free,
        };
        Self { workers, control }
    }

    /// The threads that it starts afterwards inherit this.
    pub fn pin_control_thread(&self) -> anyhow::Result<()> {
        let mut set = CpuSet::new();
        self.control.iter().try_for_each(|cpu| set.set(*cpu))?;
        sched_setaffinity(Pid::from_raw(0), &set).context("cannot pin the control thread")
    }
}
