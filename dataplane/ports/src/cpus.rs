//! Which CPUs may be used.

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

use crate::error::Error;
use crate::settings::Settings;

/// The CPUs that the calling thread may run on, in order.
pub fn allowed_cpus() -> Result<Vec<usize>, Error> {
    let set = sched_getaffinity(Pid::from_raw(0)).map_err(|errno| Error::Affinity(errno.into()))?;
    Ok((0..CpuSet::count()).filter(|cpu| set.is_set(*cpu) == Ok(true)).collect())
}

/// Refuses a CPU that is not among the allowed ones.
pub fn check_cpus(wanted: impl IntoIterator<Item = usize>, allowed: &[usize]) -> Result<(), Error> {
    match wanted.into_iter().find(|cpu| !allowed.contains(cpu)) {
        Some(cpu) => Err(Error::CpuNotAllowed { cpu, allowed: ranges(allowed) }),
        None => Ok(()),
    }
}

/// Where DPDK's own threads run. They share with workers only if no other CPU is left.
pub(crate) fn control_cpus(settings: &Settings, allowed: &[usize]) -> Vec<usize> {
    if let Some(cpu) = settings.control_cpu {
        return vec![cpu];
    }
    let free: Vec<_> =
        allowed.iter().copied().filter(|cpu| !settings.workers.contains(cpu)).collect();
    if free.is_empty() { allowed.to_vec() } else { free }
}

fn ranges(cpus: &[usize]) -> String {
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    cpus.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}
