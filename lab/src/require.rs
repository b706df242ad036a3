//! What a test needs from the machine.

use std::env;
use std::io::Write;
use std::path::PathBuf;

use nix::sched::{CloneFlags, unshare};

/// Where Debian keeps programs that a user's `PATH` lacks.
const SYSTEM_FOLDERS: [&str; 3] = ["/usr/sbin", "/sbin", "/usr/lib/frr"];

/// Looks on the `PATH`, and in the system's own folders.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(SYSTEM_FOLDERS.map(PathBuf::from));
    folders.map(|folder| folder.join(name)).find(|program| program.is_file())
}

/// Whether we may make namespaces. If not, says that the test is skipped, or fails it under
/// `CI=true`.
#[must_use]
#[track_caller]
pub fn require_root() -> bool {
    let attempt =
        std::thread::spawn(|| unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS));
    matches!(attempt.join(), Ok(Ok(()))) || skip("root, to make network namespaces")
}

/// Whether the program is installed. If not, says that the test is skipped, or fails it under
/// `CI=true`.
#[must_use]
#[track_caller]
pub fn require(program: &str) -> bool {
    find_program(program).is_some() || skip(&format!("{program}, which `make test` installs"))
}

#[track_caller]
fn skip(need: &str) -> bool {
    assert!(!env::var("CI").is_ok_and(|ci| ci == "true"), "this test needs {need}");
    let thread = std::thread::current();
    // The test harness would swallow what `eprintln!` says in a test that passes.
    let _ =
        writeln!(std::io::stderr(), "skipped {}: needs {need}", thread.name().unwrap_or("test"));
    false
}
