//! Which CPUs may be used.

use std::collections::BTreeSet;
use std::mem::discriminant;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

use crate::error::Error;
use crate::host::Host;
use crate::settings::Settings;

/// The CPUs that the calling thread may run on, in order.
pub fn allowed_cpus() -> Result<Vec<usize>, Error> {
    let set = sched_getaffinity(Pid::from_raw(0)).map_err(|errno| Error::Affinity(errno.into()))?;
    Ok((0..CpuSet::count()).filter(|cpu| set.is_set(*cpu) == Ok(true)).collect())
}

/// Refuses a CPU that is not among the allowed ones.
pub fn check_cpus(wanted: &[usize], host: &Host) -> Result<(), Error> {
    refusals(wanted, host).into_iter().next().map_or(Ok(()), Err)
}

/// One error for each run of CPUs that cannot be used for the same reason.
pub(crate) fn refusals(wanted: &[usize], host: &Host) -> Vec<Error> {
    let is_not = |state: &str, cpu: usize| {
        let cpus = host.cpus(&format!("cpu/{state}"));
        !cpus.is_empty() && !cpus.contains(&cpu)
    };
    let refusal = |&cpu: &usize| {
        let allowed = ranges(&host.allowed_cpus);
        if is_not("present", cpu) {
            Error::NoSuchCpu { cpu, allowed }
        } else if is_not("online", cpu) {
            Error::CpuOffline { cpu, allowed }
        } else {
            Error::CpuNotAllowed {
                cpu,
                allowed,
                wider: ranges(&[&host.allowed_cpus, wanted].concat()),
            }
        }
    };
    let mut errors: Vec<_> =
        wanted.iter().filter(|cpu| !host.allowed_cpus.contains(cpu)).map(refusal).collect();
    errors.dedup_by_key(|error| discriminant(&*error));
    errors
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

/// A list as the kernel and `taskset` write it.
pub(crate) fn ranges(cpus: &[usize]) -> String {
    let cpus = Vec::from_iter(BTreeSet::from_iter(cpus.iter().copied()));
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    cpus.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}
