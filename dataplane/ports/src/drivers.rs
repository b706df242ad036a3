//! The drivers that DPDK will load.

use crate::error::Error;
use crate::host::Host;

/// Each driver has a line of JSON that starts so, with its name and its PCI ids.
const MARK: &[u8] = b"PMD_INFO_STRING=";

/// Refuses unless a driver such as `net_af_packet` is installed.
pub(crate) fn check(host: &Host, driver: &'static str) -> Result<(), Error> {
    let library = format!("librte_{driver}.so");
    if host.list(dpdk::driver_folder()).any(|file| file.starts_with(&library)) {
        Ok(())
    } else {
        Err(Error::MissingDriver { driver, package: dpdk::driver_package(driver) })
    }
}

/// What the installed drivers of ports say of themselves.
pub(crate) struct Catalogue(Vec<String>);

impl Catalogue {
    /// Reads every driver's library.
    pub fn read(host: &Host) -> Self {
        let mut files: Vec<_> =
            host.list(dpdk::driver_folder()).filter(|it| it.starts_with("librte_net_")).collect();
        files.dedup_by(|next, first| next.starts_with(first.as_str()));
        let mut lines = Vec::new();
        for file in files {
            let bytes = std::fs::read(host.path(dpdk::driver_folder()).join(file));
            let strings = bytes.iter().flat_map(|bytes| bytes.split(|byte| *byte == 0));
            let found = strings.filter_map(|string| string.strip_prefix(MARK));
            lines.extend(found.map(|line| String::from_utf8_lossy(line).replace(' ', "")));
        }
        Self(lines)
    }

    /// The driver of a PCI device. An id of 65535 stands for any.
    pub fn for_nic(&self, vendor: u16, model: u16) -> Option<&str> {
        let ids = [model, u16::MAX].map(|model| format!("[{vendor},{model},"));
        self.0.iter().find(|line| ids.iter().any(|id| line.contains(id))).and_then(|it| name(it))
    }

    /// The driver of a virtual device, whose name starts with the driver's.
    pub fn for_virtual(&self, arguments: &str) -> Option<&str> {
        let names = self.0.iter().filter_map(|line| name(line));
        names.filter(|name| arguments.starts_with(name)).max_by_key(|name| name.len())
    }
}

fn name(line: &str) -> Option<&str> {
    line.split_once(r#""name":""#)?.1.split('"').next()
}
