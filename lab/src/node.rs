//! One machine of a lab.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::{Arc, Mutex};

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};

use crate::lab::Owner;
use crate::must::{Must, lock};
use crate::{Device, Process, process};

/// A new namespace inherits some of these from the host, and a lab must behave alike everywhere.
const SYSCTLS: [(&str, &str); 12] = [
    ("net.ipv4.ip_forward", "0"),
    ("net.ipv4.conf.all.rp_filter", "0"),
    ("net.ipv4.conf.default.rp_filter", "0"),
    ("net.ipv4.conf.default.ignore_routes_with_linkdown", "1"),
    ("net.ipv4.fib_multipath_hash_policy", "1"),
    ("net.ipv6.conf.all.accept_dad", "0"),
    ("net.ipv6.conf.default.accept_dad", "0"),
    ("net.ipv6.conf.default.router_solicitations", "0"),
    ("net.ipv6.conf.default.keep_addr_on_down", "1"),
    ("net.ipv6.conf.default.ignore_routes_with_linkdown", "1"),
    ("net.ipv6.fib_multipath_hash_policy", "1"),
    ("net.bridge.bridge-nf-call-iptables", "0"),
];

/// A network namespace with a `/run` and a `/sys` of its own. Clones are the same node.
#[derive(Clone)]
pub struct Node(Arc<Inner>);

struct Inner {
    lab: Arc<Owner>,
    name: String,
    network: File,
    mounts: File,
    routes: Mutex<Vec<String>>,
}

impl Node {
    #[track_caller]
    pub(crate) fn new(lab: Arc<Owner>, name: &str) -> Self {
        let (network, mounts) =
            on_new_thread(make_namespaces).must("make a network namespace, which needs root");
        let routes = Mutex::default();
        let node = Self(Arc::new(Inner { lab, name: name.to_owned(), network, mounts, routes }));
        node.ip("link set lo up");
        node
    }

    /// The network namespace that `ip netns` knows by this name inside the node, as a node with the
    /// same files.
    #[track_caller]
    pub fn namespace(&self, name: &str) -> Self {
        let network = self.enter(|| File::open(Path::new("/run/netns").join(name)));
        let what = format!("open the namespace {name} of {}", self.name());
        Self(Arc::new(Inner {
            lab: self.0.lab.clone(),
            name: format!("{}/{name}", self.name()),
            network: network.must(&what),
            mounts: self.0.mounts.try_clone().must(&what),
            routes: Mutex::default(),
        }))
    }

    /// The name that the node was given.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// One of the node's devices.
    pub fn device(&self, name: &str) -> Device {
        Device::new(self.clone(), name)
    }

    /// Runs a closure inside the node. Sockets made there stay in it.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_new_thread(|| {
            unshare(CloneFlags::CLONE_FS)
                .and_then(|()| setns(&self.0.mounts, CloneFlags::CLONE_NEWNS))
                .and_then(|()| setns(&self.0.network, CloneFlags::CLONE_NEWNET))
                .must(format_args!("enter {}", self.name()));
            work()
        })
    }

    /// Runs a command to its end, whatever its status.
    #[track_caller]
    pub fn try_run(&self, program: impl AsRef<Path>, arguments: &[impl AsRef<OsStr>]) -> Output {
        process::run(self, program.as_ref(), arguments)
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub fn run(&self, program: impl AsRef<Path>, arguments: &[impl AsRef<OsStr>]) -> String {
        let Output { status, stdout, stderr } = self.try_run(&program, arguments);
        let arguments: Vec<_> = arguments.iter().map(AsRef::as_ref).collect();
        assert!(
            status.success(),
            "on {}, {:?} {arguments:?} ended with {status}: {}",
            self.name(),
            program.as_ref(),
            String::from_utf8_lossy(&stderr).trim_end(),
        );
        String::from_utf8_lossy(&stdout).into_owned()
    }

    /// Starts a command that runs until it is stopped or the lab ends.
    #[track_caller]
    pub fn spawn(&self, program: impl AsRef<Path>, arguments: &[impl AsRef<OsStr>]) -> Process {
        Process::start(self, program.as_ref(), arguments)
    }

    /// Runs `ip` with these words as its arguments.
    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        self.run("ip", &words(arguments))
    }

    /// Runs `ip -json` with these words as its further arguments.
    #[track_caller]
    pub fn ip_json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.ip(&format!("-json {arguments}"))).must("read the output of ip")
    }

    /// Adds a route in the words of `ip route`, such as `::/0 via 2001:db8::1`. It comes back
    /// when a cut device is restored.
    #[track_caller]
    pub fn route(&self, route: &str) -> &Self {
        let command = format!("route replace {route}");
        self.ip(&command);
        lock(&self.0.routes).push(command);
        self
    }

    /// Sets a value under `net.`.
    #[track_caller]
    pub fn sysctl(&self, key: &str, value: &str) -> &Self {
        assert!(key.starts_with("net."), "{key} would change the whole machine");
        self.enter(|| write_sysctl(key, value)).must(format_args!("set {key} on {}", self.name()));
        self
    }

    /// Makes the node a router, for both families.
    #[track_caller]
    pub fn forward(&self) -> &Self {
        self.sysctl("net.ipv4.ip_forward", "1").sysctl("net.ipv6.conf.all.forwarding", "1")
    }

    /// Routes through a device that is still cut fail now, and return with that device.
    pub(crate) fn restore_routes(&self) {
        for command in lock(&self.0.routes).iter() {
            self.try_run("ip", &words(command));
        }
    }

    pub(crate) fn lab(&self) -> &Owner {
        &self.0.lab
    }

    /// An unused path in the lab's directory.
    pub(crate) fn new_path(&self, ending: &str) -> PathBuf {
        let name = self.name().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        self.lab().directory.join(format!("{}-{name}.{ending}", self.lab().serial()))
    }

    /// What stands for the namespace after `ip ... netns`.
    pub fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.network.as_raw_fd())
    }
}

pub(crate) fn words(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

/// Namespaces belong to threads, and the caller's must stay where it is.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn write_sysctl(key: &str, value: &str) -> io::Result<()> {
    fs::write(Path::new("/proc/sys").join(key.replace('.', "/")), value)
}

fn make_namespaces() -> io::Result<(File, File)> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS)?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE)?;
    mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
    mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), NONE)?;
    for (key, value) in SYSCTLS {
        match write_sysctl(key, value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            result => result?,
        }
    }
    let group = nix::unistd::getegid();
    write_sysctl("net.ipv4.ping_group_range", &format!("{group} {group}"))?;
    Ok((File::open("/proc/thread-self/ns/net")?, File::open("/proc/thread-self/ns/mnt")?))
}
