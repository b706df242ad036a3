//! Facts about the machine, from `/proc` and `/sys`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// A Linux capability, with its bit.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs, reason = "capabilities(7) describes them")]
pub enum Capability {
    NetBindService = 10,
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
    SysRawio = 17,
    SysAdmin = 21,
}

impl Capability {
    fn name(self) -> &'static str {
        match self {
            Self::NetBindService => "CAP_NET_BIND_SERVICE",
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::IpcLock => "CAP_IPC_LOCK",
            Self::SysRawio => "CAP_SYS_RAWIO",
            Self::SysAdmin => "CAP_SYS_ADMIN",
        }
    }
}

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

    /// A file's text, trimmed.
    pub fn read(&self, file: impl AsRef<Path>) -> Option<String> {
        fs::read(self.path(file)).ok().map(|bytes| String::from_utf8_lossy(&bytes).trim().into())
    }

    /// The names in a folder, in order; none if it is missing.
    pub(crate) fn list(&self, folder: impl AsRef<Path>) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        BTreeSet::from_iter(entries.map(|it| it.file_name().to_string_lossy().into_owned()))
            .into_iter()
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

    /// A list such as `0-3,8` under `/sys/devices/system`; empty if it is missing.
    pub(crate) fn cpus(&self, file: &str) -> Vec<usize> {
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        };
        let list = self.read(format!("/sys/devices/system/{file}")).unwrap_or_default();
        list.split(',').filter_map(range).flatten().collect()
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

    /// The names of those among the capabilities that the process lacks, if it lacks any.
    pub fn missing(&self, needed: &[Capability]) -> Option<String> {
        let names: Vec<_> =
            needed.iter().filter(|it| self.lacks(**it)).map(|it| it.name()).collect();
        (!names.is_empty()).then(|| names.join(" and "))
    }

    fn lacks(&self, capability: Capability) -> bool {
        let effective = self.field("/proc/self/status", "CapEff:");
        let effective = effective.and_then(|hex| u64::from_str_radix(&hex, 16).ok());
        effective.is_some_and(|set| set >> capability as u32 & 1 == 0)
    }

    /// The most bytes that the process may lock, if there is a limit.
    pub(crate) fn lock_limit(&self) -> Option<u64> {
        // The capability lifts the limit only in the first user namespace, which maps every id.
        let nested =
            self.read("/proc/self/uid_map").is_some_and(|map| !map.ends_with("4294967295"));
        let limit = self.field("/proc/self/limits", "Max locked memory")?.parse().ok();
        limit.filter(|_| nested || self.lacks(Capability::IpcLock))
    }
}
