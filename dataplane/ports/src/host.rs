//! Facts about the machine, from `/proc` and `/sys`.

use std::fs;
use std::path::{Path, PathBuf};

/// A Linux capability: its name and its bit.
pub(crate) type Capability = (&'static str, u32);

pub(crate) const NET_ADMIN: Capability = ("CAP_NET_ADMIN", 12);
pub(crate) const NET_RAW: Capability = ("CAP_NET_RAW", 13);
pub(crate) const SYS_ADMIN: Capability = ("CAP_SYS_ADMIN", 21);
const IPC_LOCK: Capability = ("CAP_IPC_LOCK", 14);

/// The machine, as a tree of files.
#[derive(Debug, Clone)]
pub struct Host {
    /// The folder that holds `proc`, `sys`, `dev` and `usr`.
    pub root: PathBuf,
    /// The CPUs that the process may use, in order.
    pub allowed_cpus: Vec<usize>,
}

impl Host {
    /// This machine, as the calling thread may use it.
    pub fn current() -> Result<Self, crate::Error> {
        Ok(Self { root: "/".into(), allowed_cpus: crate::allowed_cpus()? })
    }

    pub(crate) fn path(&self, absolute: impl AsRef<Path>) -> PathBuf {
        let absolute = absolute.as_ref();
        self.root.join(absolute.strip_prefix("/").unwrap_or(absolute))
    }

    pub(crate) fn read(&self, file: impl AsRef<Path>) -> Option<String> {
        fs::read(self.path(file)).ok().map(|bytes| String::from_utf8_lossy(&bytes).trim().into())
    }

    /// The names in a folder; none if it is missing.
    pub(crate) fn list(&self, folder: impl AsRef<Path>) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned())
    }

    /// The last part of a symbolic link's target.
    pub(crate) fn link_name(&self, link: impl AsRef<Path>) -> Option<String> {
        Some(fs::read_link(self.path(link)).ok()?.file_name()?.to_string_lossy().into_owned())
    }

    /// The first word after a label that starts a line.
    fn field(&self, file: &str, label: &str) -> Option<String> {
        let text = self.read(file)?;
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next().map(Into::into)
    }

    pub(crate) fn node_of_cpu(&self, cpu: usize) -> u16 {
        let mut names = self.list(format!("/sys/devices/system/cpu/cpu{cpu}"));
        names.find_map(|name| name.strip_prefix("node")?.parse().ok()).unwrap_or(0)
    }

    /// Asks `/proc`, since `/sys` may show the devices of another network namespace.
    pub(crate) fn lacks_linux_device(&self, name: &str) -> bool {
        let is_it = |line: &str| line.split_once(':').is_some_and(|(it, _)| it.trim() == name);
        self.read("/proc/thread-self/net/dev").is_some_and(|table| !table.lines().any(is_it))
    }

    pub(crate) fn lacks(&self, (_, bit): Capability) -> bool {
        let effective = self.field("/proc/self/status", "CapEff:");
        let effective = effective.and_then(|hex| u64::from_str_radix(&hex, 16).ok());
        effective.is_some_and(|set| set >> bit & 1 == 0)
    }

    /// The most bytes that the process may lock, if there is a limit.
    pub(crate) fn lock_limit(&self) -> Option<u64> {
        // The capability lifts the limit only in the first user namespace, which maps every id.
        let nested =
            self.read("/proc/self/uid_map").is_some_and(|map| !map.ends_with("4294967295"));
        let limit = self.field("/proc/self/limits", "Max locked memory")?.parse().ok();
        limit.filter(|_| nested || self.lacks(IPC_LOCK))
    }
}
