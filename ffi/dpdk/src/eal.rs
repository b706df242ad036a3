//! DPDK's environment abstraction layer.

use std::ffi::{CStr, CString, OsStr, c_int};
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, ptr};

use dpdk_sys as sys;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::error::{Error, c_string};
use crate::log;

const THIS_THREAD: Pid = Pid::from_raw(0);
const START: &str = "start DPDK";

/// The release of the loaded library, such as `22.11.11`.
pub fn version() -> &'static str {
    // SAFETY: DPDK returns a static string.
    let text = unsafe { CStr::from_ptr(sys::rte_version()) };
    text.to_str().unwrap_or_default().trim_start_matches("DPDK ")
}

/// Where DPDK loads its drivers from.
pub fn driver_folder() -> &'static Path {
    let with_nul = sys::RTE_EAL_PMD_PATH;
    Path::new(OsStr::from_bytes(&with_nul[..with_nul.len() - 1]))
}

/// The Debian package with a driver such as `net_af_packet`.
pub fn driver_package(driver: &str) -> String {
    let separator = if driver.ends_with(|c: char| c.is_ascii_digit()) { "-" } else { "" };
    format!("librte-{}{separator}{}", driver.replace('_', "-"), sys::RTE_VER_YEAR + 1)
}

/// Begins an operation on what all devices share. DPDK leaves it to its caller to run only one at a time.
pub(crate) fn control() -> MutexGuard<'static, ()> {
    static CONTROL: Mutex<()> = Mutex::new(());
    let guard = CONTROL.lock().unwrap_or_else(PoisonError::into_inner);
    log::take_errors();
    guard
}

/// Proof that DPDK has started. It runs until the process ends.
#[derive(Debug)]
pub struct Eal(());

impl Eal {
    /// Starts DPDK, which works once in a process. Its own threads run on `cpus`.
    ///
    /// The calling thread becomes an lcore, and keeps its affinity.
    pub fn start(arguments: &[String], cpus: &[usize]) -> Result<Self, Error> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        let _control = control();
        if STARTED.swap(true, Ordering::Relaxed) {
            return Err(Error::other(START, "it starts only once in a process"));
        }
        log::capture()?;

        // DPDK gives its threads those of the caller's CPUs that no lcore has, or else the main
        // lcore's. So the caller and the main lcore both get `cpus`.
        let failed = |errno| Error::new("choose the CPUs of DPDK's threads", errno);
        let before = sched_getaffinity(THIS_THREAD).map_err(failed)?;
        let mut during = CpuSet::new();
        cpus.iter().try_for_each(|cpu| during.set(*cpu)).map_err(failed)?;
        sched_setaffinity(THIS_THREAD, &during).map_err(failed)?;
        let result = initialize(arguments, cpus);
        sched_setaffinity(THIS_THREAD, &before).map_err(failed)?;
        remove_empty_runtime_folder();
        result.map(|()| Self(()))
    }
}

fn initialize(arguments: &[String], cpus: &[usize]) -> Result<(), Error> {
    let cpus: Vec<_> = cpus.iter().map(usize::to_string).collect();
    let own = ["dpdk".to_owned(), format!("--lcores=0@({})", cpus.join(","))];
    let mut pointers = (own.iter().chain(arguments))
        .map(|argument| c_string(argument).map(CString::into_raw))
        .collect::<Result<Vec<_>, _>>()?;
    let count = pointers.len() as c_int;
    pointers.push(ptr::null_mut());
    // SAFETY: the array and its strings are writable, and leaked since DPDK may keep them.
    match unsafe { sys::rte_eal_init(count, pointers.leak().as_mut_ptr()) } {
        0.. => Ok(()),
        _ => Err(Error::last(START)),
    }
}

/// DPDK makes this folder even when told to put nothing in it.
fn remove_empty_runtime_folder() {
    // SAFETY: DPDK returns a static string, which is empty if there is no folder.
    let folder = unsafe { CStr::from_ptr(sys::rte_eal_get_runtime_dir()) };
    let _ = fs::remove_dir(OsStr::from_bytes(folder.to_bytes()));
}

/// While this exists, its thread has a cache in every pool.
#[derive(Debug)]
pub struct Lcore(PhantomData<*const ()>);

impl Lcore {
    /// Registers the calling thread. Pin it first: DPDK notes its NUMA node now.
    pub fn register() -> Result<Self, Error> {
        let _control = control();
        // SAFETY: DPDK checks that it has started.
        match unsafe { sys::rte_thread_register() } {
            0 => Ok(Self(PhantomData)),
            _ => Err(Error::last("register a thread with DPDK")),
        }
    }
}

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: the type is not `Send`, so this is the thread that registered.
        unsafe { sys::rte_thread_unregister() }
    }
}
