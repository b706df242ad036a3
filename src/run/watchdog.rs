//! The thread that ends the process if a worker or the control thread stalls, and that otherwise
//! feeds a service manager's watchdog.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use plait_dataplane::Watched;
use sd_notify::NotifyState;

use super::{crash, systemd};

const SHORTEST_ROUND: Duration = Duration::from_millis(10);
const LONGEST_ROUND: Duration = Duration::from_secs(1);
/// How many rounds fit in the shorter of our timeout and the service manager's.
const ROUNDS: u32 = 5;

/// The running thread, if there is anything to do. Dropping this stops it.
pub struct Watchdog(Option<(Sender<()>, JoinHandle<()>)>);

impl Watchdog {
    pub fn start(timeout: Option<Duration>, threads: Arc<[Watched]>) -> io::Result<Self> {
        let managers = sd_notify::watchdog_enabled();
        let Some(shorter) = timeout.into_iter().chain(managers).min() else {
            return Ok(Self(None));
        };
        let round = (shorter / ROUNDS).clamp(SHORTEST_ROUND, LONGEST_ROUND);
        let mut watch = Watch { silences: vec![Duration::ZERO; threads.len()], threads };
        let (stop, stopped) = mpsc::channel();
        let run = move || {
            while stopped.recv_timeout(round) == Err(RecvTimeoutError::Timeout) {
                match watch.longest_silence(round) {
                    None if managers.is_some() => systemd::notify(&[NotifyState::Watchdog]),
                    Some((name, silence)) if timeout.is_some_and(|limit| silence >= limit) => {
                        crash::now(format!("{name} has made no progress for {silence:?}"))
                    }
                    _ => {}
                }
            }
        };
        Ok(Self(Some((stop, thread::Builder::new().name("watchdog".into()).spawn(run)?))))
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

struct Watch {
    threads: Arc<[Watched]>,
    silences: Vec<Duration>,
}

impl Watch {
    /// Ends a round. It counts for its planned length, whatever the clock says: the time for which
    /// the whole machine was paused or starved is no thread's fault.
    fn longest_silence(&mut self, round: Duration) -> Option<(&str, Duration)> {
        for (thread, silence) in self.threads.iter().zip(&mut self.silences) {
            *silence = if thread.heartbeat.take() { Duration::ZERO } else { *silence + round };
            (thread.wake)();
        }
        let all = self.threads.iter().map(|it| it.name.as_str()).zip(self.silences.iter().copied());
        all.filter(|(_, silence)| !silence.is_zero()).max_by_key(|(_, silence)| *silence)
    }
}
