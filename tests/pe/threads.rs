//! What `/proc` tells of a PE's threads.

use std::fs;

use plait_lab::Plait;

use crate::site::skip;

pub struct Thread {
    pub name: String,
    /// The CPUs that it may use, as the kernel lists them.
    pub cpus: String,
    /// How often it has gone to sleep.
    pub sleeps: u64,
}

pub fn threads(plait: &Plait) -> Vec<Thread> {
    let tasks = fs::read_dir(format!("/proc/{}/task", plait.process().id())).unwrap();
    let read = |task: fs::DirEntry| {
        let status = fs::read_to_string(task.path().join("status")).unwrap();
        let field = |name| {
            status.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim().to_owned()
        };
        let sleeps = field("voluntary_ctxt_switches:").parse().unwrap();
        Thread { name: field("Name:"), cpus: field("Cpus_allowed_list:"), sleeps }
    };
    tasks.map(Result::unwrap).map(read).collect()
}

/// Two CPUs that we may use, or `None` to skip the test.
pub fn two_cpus() -> Option<[usize; 2]> {
    plait_ports::allowed_cpus().unwrap().first_chunk().copied().or_else(|| skip("two CPUs"))
}
