//! Commands and daemons inside a node.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::must::{Must, lock};
use crate::require::find_program;
use crate::wait::poll;
use crate::{Node, PATIENCE, wait_for, wait_until};

/// A process that the lab started, and ends at the latest with itself.
#[derive(Clone)]
pub struct Process {
    name: String,
    log: PathBuf,
    child: Arc<Mutex<Child>>,
}

impl Process {
    #[track_caller]
    pub(crate) fn start(node: &Node, program: &Path, arguments: &[impl AsRef<OsStr>]) -> Self {
        let log = node.new_path("log");
        let file = File::create(&log).must("make a log file");
        let child = Arc::new(Mutex::new(spawn(node, program, arguments, [&file, &file])));
        let name =
            format!("{} on {}", program.file_name().unwrap_or_default().display(), node.name());
        let process = Self { name, log, child };
        lock(&node.lab().processes).push(process.clone());
        process
    }

    /// The program and its node.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        lock(&self.child).id()
    }

    /// All that it has printed, on either stream.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// The file that has its log.
    pub fn log_path(&self) -> &Path {
        &self.log
    }

    /// The last lines of what it has printed.
    pub fn log_tail(&self, count: usize) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(count)..].join("\n")
    }

    /// How it ended, or `None` while it runs.
    pub fn status(&self) -> Option<ExitStatus> {
        lock(&self.child).try_wait().ok().flatten()
    }

    /// The processor time that all its threads have used.
    #[track_caller]
    pub fn cpu_time(&self) -> Duration {
        let clock = clock_getcpuclockid(Pid::from_raw(self.id().cast_signed()));
        clock.and_then(|it| it.now()).must(format_args!("read the clock of {}", self.name)).into()
    }

    /// Lets it take only so many more MiB than it has now. An allocation beyond that fails.
    #[track_caller]
    pub fn cap_memory(&self, more: u64) {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.id())).must("read a status");
        let data = status.lines().find_map(|line| line.strip_prefix("VmData:")?.strip_suffix("kB"));
        let kib: u64 = data.unwrap_or_default().trim().parse().must("read a process's size");
        let limits =
            [format!("--pid={}", self.id()), format!("--data={}", (kib + 1024 * more) << 10)];
        assert!(Command::new("prlimit").args(limits).status().must("run prlimit").success());
    }

    /// Sends a signal, unless the process has ended.
    pub fn signal(&self, signal: Signal) {
        let mut child = lock(&self.child);
        // Until we reap it, the id cannot pass to another process.
        if matches!(child.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(child.id().cast_signed()), signal);
        }
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(&self) -> ExitStatus {
        wait_for(&format!("{} ends", self.name), PATIENCE, || self.status())
    }

    /// Sends SIGTERM and waits for the end.
    #[track_caller]
    pub fn stop(&self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait()
    }

    /// Sends SIGKILL and waits for the end.
    pub fn kill(&self) {
        self.signal(Signal::SIGKILL);
        let _ = lock(&self.child).wait();
    }

    /// Waits until it is ready, and fails at once if it ends first.
    #[track_caller]
    pub fn wait_until_ready(&self, mut is_ready: impl FnMut() -> bool) {
        let what = format!("{} is ready", self.name);
        wait_until(&what, PATIENCE, || self.status().is_some() || is_ready());
        if let Some(status) = self.status() {
            panic!("{} ended with {status}: {}", self.name, self.log_tail(5));
        }
    }
}

#[track_caller]
fn spawn(node: &Node, program: &Path, arguments: &[impl AsRef<OsStr>], to: [&File; 2]) -> Child {
    let what = format!("start {program:?} on {}", node.name());
    // Inside a node the working directory is the root.
    let path = match program.to_str().filter(|name| !name.contains('/')) {
        Some(name) => find_program(name).ok_or("it is not installed").must(&what),
        None => std::path::absolute(program).must(&what),
    };
    let [stdout, stderr] = to.map(|file| file.try_clone().must(&what));
    let mut command = Command::new(path);
    command.args(arguments).stdin(Stdio::null()).stdout(stdout).stderr(stderr);
    command.process_group(node.lab().process_group);
    node.enter(|| command.spawn()).must(&what)
}

#[track_caller]
pub(crate) fn run(node: &Node, program: &Path, arguments: &[impl AsRef<OsStr>]) -> Output {
    // Files, unlike pipes, never fill up while we wait.
    let [stdout, stderr] = [(); 2]
        .map(|()| tempfile::tempfile_in(&node.lab().directory).must("make a file for output"));
    let mut child = spawn(node, program, arguments, [&stdout, &stderr]);
    let status = poll(PATIENCE, || child.try_wait().ok().flatten());
    let _ = child.kill();
    let _ = child.wait();
    Output {
        status: status.ok_or("it hangs").must(format_args!("run {program:?} on {}", node.name())),
        stdout: read_back(stdout).must("read a command's output"),
        stderr: read_back(stderr).must("read a command's errors"),
    }
}

fn read_back(mut file: File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}
