//! Whether enough huge pages are free. DPDK maps them anonymously, so no mount is needed.

use std::path::PathBuf;

use crate::error::Error;
use crate::host::Host;

const MIB: u64 = 1 << 20;

/// The huge pages of one size.
struct Reserve {
    folder: PathBuf,
    page: u64,
    total: u64,
    free: u64,
}

/// Refuses unless a NUMA node has that many bytes free.
pub(crate) fn check(host: &Host, node: u16, needed: u64) -> Result<(), Error> {
    let reserves = reserves(host, node);
    let free: u64 = reserves.iter().map(|reserve| reserve.free * reserve.page).sum();
    if free >= needed {
        return Ok(());
    }
    // The smallest size of at least 2 MiB can be had most easily on a running machine.
    let usual = reserves.iter().min_by_key(|reserve| (reserve.page < 2 * MIB, reserve.page));
    let usual = usual.ok_or(Error::NoHugepageSupport)?;
    let pages = (needed - free).div_ceil(usual.page);
    Err(Error::TooFewHugepages {
        node,
        needed: needed.div_ceil(MIB),
        free: free / MIB,
        reserved: reserves.iter().map(|reserve| reserve.total * reserve.page).sum::<u64>() / MIB,
        pages,
        total: usual.total + pages,
        file: usual.folder.join("nr_hugepages"),
    })
}

/// A node's free pages of each size, in words.
pub(crate) fn describe(host: &Host, node: u16) -> String {
    let mut reserves = reserves(host, node);
    reserves.sort_by_key(|reserve| reserve.page);
    let size = |Reserve { page, total, free, .. }: &Reserve| {
        format!("{free} of {total} pages of {} MiB", *page as f64 / MIB as f64)
    };
    reserves.iter().map(size).collect::<Vec<_>>().join(", ")
}

fn reserves(host: &Host, node: u16) -> Vec<Reserve> {
    let mut parent = PathBuf::from(format!("/sys/devices/system/node/node{node}/hugepages"));
    if !host.path(&parent).exists() {
        parent = "/sys/kernel/mm/hugepages".into();
    }
    let reserve = |name: String| {
        let kib: u64 = name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let folder = parent.join(&name);
        let count = |file| host.read(folder.join(file))?.parse().ok();
        let (total, free) = (count("nr_hugepages")?, count("free_hugepages")?);
        Some(Reserve { folder, page: kib << 10, total, free })
    };
    host.list(&parent).filter_map(reserve).collect()
}
