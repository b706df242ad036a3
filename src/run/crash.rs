//! Ending a process that has lost a thread, and would otherwise lose traffic in silence.

use std::sync::{Arc, OnceLock, Weak, mpsc};
use std::thread;
use std::time::Duration;

use super::devices::Devices;

/// The longest wait for each of the last deeds. The thread that is stuck may hold a lock they need.
const PATIENCE: Duration = Duration::from_secs(3);

static DEVICES: OnceLock<Weak<Devices>> = OnceLock::new();

pub fn on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        attempt(lower_links);
        report(panic);
        std::process::abort();
    }));
}

/// Names the ports whose links are to go down in a crash, so that neighbours notice it at once.
pub fn lowers(devices: &Arc<Devices>) {
    DEVICES.get_or_init(|| Arc::downgrade(devices));
}

pub fn now(reason: String) -> ! {
    attempt(lower_links);
    attempt(move || tracing::error!("{reason}. plait ends, so that traffic can fail over"));
    std::process::abort()
}

/// The other kinds of port go down with the process.
fn lower_links() {
    if let Some(devices) = DEVICES.get().and_then(Weak::upgrade) {
        for device in devices.ids().filter_map(|port| devices.linux(port)) {
            device.set_up(false).ok();
        }
    }
}

fn attempt(deed: impl FnOnce() + Send + 'static) {
    let (done, wait) = mpsc::channel();
    let run = move || {
        deed();
        done.send(())
    };
    if thread::Builder::new().spawn(run).is_ok() {
        wait.recv_timeout(PATIENCE).ok();
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use nix::sys::signal::Signal;

    use super::*;

    const IS_CHILD: &str = "PLAIT_TEST_IS_CHILD";

    /// It runs itself again in a child process, where it sets the hook and loses a thread.
    #[test]
    fn a_panic_in_a_worker_ends_the_process() {
        if std::env::var_os(IS_CHILD).is_some() {
            on_panic();
            let worker = thread::Builder::new().name("worker-7".into());
            worker.spawn(|| panic!("a planted fault")).unwrap().join().ok();
            return;
        }
        let child = Command::new("sh")
            .args(["-c", r#"ulimit -c 0 && exec "$0" "$@""#])
            .arg(std::env::current_exe().unwrap())
            .args(["--nocapture", "a_panic_in_a_worker_ends_the_process"])
            .env(IS_CHILD, "1")
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&child.stderr);
        assert_eq!(child.status.signal(), Some(Signal::SIGABRT as i32), "{said}");
        assert!(said.contains("worker-7") && said.contains("a planted fault"), "{said}");
    }
}
