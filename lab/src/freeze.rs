//! Stops one thread of a process, as a deadlock would.
#![allow(unsafe_code)]

use std::fs;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use nix::errno::Errno;

use crate::must::Must;
use crate::{PATIENCE, Process, wait_until};

/// A stopped thread, which goes on when this is dropped. Until then its process must be neither
/// signalled nor waited for, as that would take the stop for its end.
#[must_use]
pub struct Frozen(Option<(Sender<()>, JoinHandle<()>)>);

impl Process {
    /// Stops the first thread whose name starts like this.
    #[track_caller]
    pub fn freeze(&self, name: &str) -> Frozen {
        let tasks = fs::read_dir(format!("/proc/{}/task", self.id())).must("list threads");
        let mut tasks = tasks.flatten().map(|task| task.path());
        let task = tasks.find(|task| {
            fs::read_to_string(task.join("comm")).is_ok_and(|it| it.starts_with(name))
        });
        let task = task.ok_or("there is none").must(format_args!("find the thread {name}"));
        let id = task.file_name().unwrap_or_default().to_string_lossy().parse();
        let id: libc::pid_t = id.must("read a thread's id");

        let (thaw, thawed) = mpsc::channel();
        // A tracee is let go when the thread that traces it ends.
        let tracer = thread::spawn(move || {
            for request in [libc::PTRACE_SEIZE, libc::PTRACE_INTERRUPT] {
                // SAFETY: with null arguments, neither request touches our memory.
                let outcome = unsafe { libc::ptrace(request, id, 0_usize, 0_usize) };
                Errno::result(outcome).must("trace a thread");
            }
            thawed.recv().ok();
        });
        wait_until("the thread stops", PATIENCE, || {
            fs::read_to_string(task.join("status")).is_ok_and(|it| it.contains("tracing stop"))
        });
        Frozen(Some((thaw, tracer)))
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        if let Some((thaw, tracer)) = self.0.take() {
            drop(thaw);
            tracer.join().ok();
        }
    }
}
