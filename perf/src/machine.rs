//! The machine that the benchmarks run on: its description, its CPUs and its huge pages.

use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::{fs, hint, thread};

use anyhow::{Context, ensure};
use memmap2::{Advice, MmapMut};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::{Pid, gettid};

const PAGES: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB";

/// The processor, the number of CPUs, the clock, the kernel and DPDK, in words.
pub fn describe() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map_or("?", |(_, value)| value.trim())
    };
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{} (family {}, model {}), {} CPUs{}, TSC {:.2} GHz, Linux {}, DPDK {}",
        field("model name"),
        field("cpu family"),
        field("model"),
        cpuinfo.lines().filter(|line| line.starts_with("processor")).count(),
        if field("flags").contains("hypervisor") { " of a virtual machine" } else { "" },
        *crate::tsc::FREQUENCY / 1e9,
        kernel.trim().split('-').next().unwrap_or_default(),
        dpdk::version(),
    )
}

/// The two CPUs that the benchmarks use.
#[derive(Debug, Clone, Copy)]
pub struct Cpus {
    /// For the router under test.
    pub router: usize,
    /// For the generator, and for whatever else runs.
    pub other: usize,
}

impl Cpus {
    pub fn choose() -> anyhow::Result<Self> {
        let allowed = core_affinity::get_core_ids().unwrap_or_default();
        let core = |cpu: usize| {
            let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
            fs::read_to_string(path).unwrap_or_else(|_| cpu.to_string())
        };
        Self::among(&Vec::from_iter(allowed.iter().map(|it| (it.id, core(it.id)))))
            .context("the benchmarks need two CPUs")
    }

    /// The last of these CPUs, and the last of another core if there is one. Each comes with its core.
    fn among(cpus: &[(usize, String)]) -> Option<Self> {
        let ((router, core), others) = cpus.split_last()?;
        let (other, _) = others.iter().max_by_key(|(_, other)| other != core)?;
        Some(Self { router: *router, other: *other })
    }

    /// Runs work on a thread that is pinned to a CPU.
    pub fn on<T: Send>(cpu: usize, work: impl FnOnce() -> T + Send) -> T {
        let pinned = || {
            pin(cpu);
            work()
        };
        thread::scope(|scope| scope.spawn(pinned).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Runs work while neither CPU halts, since a busy host takes milliseconds to wake a virtual CPU.
    /// Each gets a thread that spins, and gives way to any other.
    pub fn awake<T>(self, work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
        struct Stop<'a>(&'a AtomicBool);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }
        let is_over = &AtomicBool::new(false);
        thread::scope(|scope| {
            let _stop = Stop(is_over);
            for cpu in [self.router, self.other] {
                let (tell, id) = mpsc::channel();
                scope.spawn(move || {
                    pin(cpu);
                    tell.send(gettid()).ok();
                    while !is_over.load(Relaxed) {
                        hint::spin_loop();
                    }
                });
                let arguments = ["--idle", "--pid", "0", &id.recv()?.to_string()];
                let status = Command::new("chrt").args(arguments).status();
                ensure!(status.context("cannot run chrt")?.success(), "chrt has failed");
            }
            work()
        })
    }
}

/// Pins the calling thread.
pub fn pin(cpu: usize) {
    let mut set = CpuSet::new();
    set.set(cpu)
        .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set))
        .expect("the CPU is one of ours");
}

/// Writes to memory and frees it for the next who asks. A virtual machine may have given its free
/// pages back to the host, and then the first touch of each takes many times as long.
pub fn warm_free_memory(bytes: usize) -> anyhow::Result<()> {
    let mut memory = MmapMut::map_anon(bytes)?;
    // Without huge pages it is only slower.
    memory.advise(Advice::HugePage).ok();
    hint::black_box(&mut memory[..]).fill(1);
    Ok(())
}

/// Huge pages that are reserved until this is dropped.
pub struct HugePages {
    before: u64,
}

impl HugePages {
    pub fn reserve(count: u64) -> anyhow::Result<Self> {
        let read = |file: &str| {
            anyhow::Ok(fs::read_to_string(format!("{PAGES}/{file}"))?.trim().parse::<u64>()?)
        };
        let pages =
            Self { before: read("nr_hugepages").context("this kernel has no 2 MiB huge pages")? };
        // A release build does not unwind.
        let (before, report) = (pages.before, std::panic::take_hook());
        std::panic::set_hook(Box::new(move |panic| {
            drop(Self { before });
            report(panic);
        }));
        ctrlc::set_handler(move || {
            drop(Self { before });
            std::process::exit(130);
        })?;
        let wanted = pages.before + count.saturating_sub(read("free_hugepages")?);
        fs::write(format!("{PAGES}/nr_hugepages"), wanted.to_string())
            .context("cannot reserve huge pages. Run as root")?;
        ensure!(
            read("free_hugepages")? >= count,
            "the benchmarks need {} MiB of huge pages, and the kernel has fewer",
            2 * count
        );
        Ok(pages)
    }
}

impl Drop for HugePages {
    fn drop(&mut self) {
        fs::write(format!("{PAGES}/nr_hugepages"), self.before.to_string()).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_threads_of_one_core_are_the_last_resort() {
        let among = |cores: &[&str]| {
            let cpus = Vec::from_iter(cores.iter().map(|core| core.to_string()).enumerate());
            Cpus::among(&cpus).map(|it| (it.other, it.router))
        };
        assert_eq!(among(&["0-1", "0-1", "2-3", "2-3"]), Some((1, 3)));
        assert_eq!(among(&["0,2", "1,3", "0,2", "1,3"]), Some((2, 3)));
        assert_eq!(among(&["0-1", "0-1"]), Some((0, 1)));
        assert_eq!(among(&["0"]), None);
    }
}
