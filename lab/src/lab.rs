//! What owns a lab's processes and files, and ends them.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use crate::must::{Must, lock};
use crate::{Link, Node, Process, Switch, require, require_root};

/// Waits for its input to close, as it does however we end, then removes the scratch directory
/// and kills its own process group, which every process of the lab joins. Unlike a parent-death
/// signal, this also reaches daemons that change their user.
const JANITOR: &str = r#"read -r _; rm -rf -- "$1"; kill -s KILL -- "-$$""#;

const LOG_TAIL: usize = 30;

/// A network under test. Its namespaces have no names and its processes cannot outlive ours, so
/// nothing is left after a drop, Ctrl-C or `kill -9`, and any number of labs can run at once.
pub struct Lab {
    owner: Arc<Owner>,
    /// A node and its links last as long as the lab, even if the story drops its handle.
    nodes: Mutex<Vec<Node>>,
}

/// The part of a lab that its nodes share.
pub(crate) struct Owner {
    pub(crate) directory: PathBuf,
    pub(crate) process_group: i32,
    pub(crate) processes: Mutex<Vec<Process>>,
    janitor: Mutex<Child>,
    serial: AtomicU32,
}

impl Owner {
    /// A number that no one else in this lab gets.
    pub(crate) fn serial(&self) -> u32 {
        self.serial.fetch_add(1, Ordering::Relaxed)
    }

    fn print_logs(&self) {
        for process in lock(&self.processes).iter() {
            eprintln!("--- {}\n{}", process.name(), process.log_tail(LOG_TAIL));
        }
    }

    fn clean_up(&self) {
        for process in lock(&self.processes).drain(..).rev() {
            process.kill();
        }
        // Waiting closes the janitor's input first.
        let _ = lock(&self.janitor).wait();
    }
}

impl Lab {
    /// An empty lab.
    #[track_caller]
    pub fn new() -> Self {
        // Not TMPDIR: the path of a socket must be short, and each node has a /run of its own.
        let directory = tempfile::Builder::new().prefix("plait-lab-").tempdir_in("/tmp");
        let directory = directory.must("make a scratch directory");
        let janitor = Command::new("/bin/sh")
            .args(["-c", JANITOR, "plait-lab"])
            .arg(directory.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .must("start /bin/sh");
        let owner = Arc::new(Owner {
            directory: directory.keep(),
            process_group: janitor.id().cast_signed(),
            processes: Mutex::default(),
            janitor: Mutex::new(janitor),
            serial: AtomicU32::new(1),
        });
        Self { owner, nodes: Mutex::default() }
    }

    /// A lab for a test that needs root and these programs, or `None` if it must be skipped.
    #[track_caller]
    pub fn for_test(programs: &[&str]) -> Option<Self> {
        let mut programs = ["ip", "ethtool"].iter().chain(programs);
        (require_root() && programs.all(|program| require(program))).then(Self::new)
    }

    /// For a program: from now on any panic prints the logs and its message, cleans up, and
    /// exits with status 1.
    pub fn exit_on_failure(&self) {
        let owner = Arc::clone(&self.owner);
        std::panic::set_hook(Box::new(move |panic| {
            owner.print_logs();
            eprintln!("error: {}", panic.payload_as_str().unwrap_or("the lab failed"));
            owner.clean_up();
            std::process::exit(1);
        }));
    }

    /// A directory that every node sees, and that ends with the lab.
    pub fn directory(&self) -> &Path {
        &self.owner.directory
    }

    /// Writes a file into the lab's directory.
    #[track_caller]
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.directory().join(name);
        fs::write(&path, contents).must(format_args!("write {path:?}"));
        path
    }

    /// A new machine, with only its loopback.
    #[track_caller]
    pub fn node(&self, name: &str) -> Node {
        let node = Node::new(Arc::clone(&self.owner), name);
        lock(&self.nodes).push(node.clone());
        node
    }

    /// A cable between two nodes: up, with an MTU of 1500 and no offloads.
    #[track_caller]
    pub fn link(&self, near: &Node, near_name: &str, far: &Node, far_name: &str) -> Link {
        Link::new(near.device(near_name), far.device(far_name))
    }

    /// An Ethernet switch.
    #[track_caller]
    pub fn switch(&self, name: &str) -> Switch {
        Switch::new(self.node(name))
    }
}

impl Default for Lab {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.owner.print_logs();
        }
        self.owner.clean_up();
    }
}
