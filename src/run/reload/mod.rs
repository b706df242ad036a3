//! A reload, from the request to its answer. One runs at a time, and the others wait.
//!
//! | Stage | Thread | |
//! |---|---|---|
//! | Preparing | `reload` | Reads the file, and makes namespaces, TAPs and the successor. Only this can fail. |
//! | Catching up | main | The successor takes the routes, in slices, and then takes over in one step. |
//! | Finishing | `reload` | Takes the old addresses and TAPs away, and frees the old tables. |

mod prepare;

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use plait_api::{Reload, ReloadOutcome};
use plait_bgp::{Listeners, Transport};
use plait_engine::Engine;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

use self::prepare::{Draft, KernelChanges, Prepared, plan, prepare};
pub use self::prepare::{Forwarding, Hardware, Running};
use super::data_plane::DataPlane;
use super::systemd;

/// Takes the report to a client.
pub type Reply = Box<dyn FnOnce(Reload)>;

struct Request {
    dry_run: bool,
    /// `None` for SIGHUP.
    reply: Option<Reply>,
}

/// What the first stage has come to.
enum Preparation {
    Refused,
    /// A dry run, or a file that changes nothing.
    Judged(Draft),
    Ready(Box<Prepared>),
}

enum Stage {
    Preparing(mpsc::Receiver<(Reload, Preparation)>),
    CatchingUp(Reload, Box<Staged>),
    Finishing(Reload, mpsc::Receiver<()>),
}

struct Staged {
    running: Running,
    forwarding: Forwarding,
    changes: KernelChanges,
    listeners: Listeners,
}

/// The parts of the control thread that a reload changes.
pub struct Parts<'a, 'b> {
    pub engine: &'a mut Engine,
    pub transport: &'a mut Transport,
    pub data_plane: Option<&'a mut DataPlane<'b>>,
}

/// Catches SIGHUP from now on.
pub struct Hangups(tokio::signal::unix::Signal);

impl Hangups {
    pub fn catch() -> io::Result<Self> {
        signal(SignalKind::hangup()).map(Self)
    }
}

pub struct Reloader {
    file: Arc<PathBuf>,
    running: Running,
    hardware: Arc<Hardware>,
    is_hung_up: Arc<AtomicBool>,
    /// Each is a client of the control socket, which bounds them.
    waiting: VecDeque<Request>,
    current: Option<(Request, Stage)>,
    switched_at: Option<Instant>,
    thread: Option<JoinHandle<()>>,

    wake: Arc<Notify>,
}

impl Reloader {
    /// `wake` wakes the control thread.
    pub fn new(
        file: PathBuf,
        running: Running,
        hardware: Hardware,
        Hangups(mut hangups): Hangups,
        wake: Arc<Notify>,
    ) -> Self {
        let is_hung_up = Arc::<AtomicBool>::default();
        let (flag, bell) = (is_hung_up.clone(), wake.clone());
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                flag.store(true, Relaxed);
                bell.notify_one();
            }
        });
        Self {
            file: file.into(),
            running,
            hardware: hardware.into(),
            is_hung_up,
            waiting: VecDeque::new(),
            current: None,
            switched_at: None,
            thread: None,

            wake,
        }
    }

    pub fn ask(&mut self, dry_run: bool, reply: Reply) {
        self.waiting.push_back(Request { dry_run, reply: Some(reply) });
    }

    /// Whether the ids have changed since then.
    pub fn has_switched_since(&self, time: Instant) -> bool {
        self.switched_at.is_some_and(|at| at >= time)
    }

    /// Does a slice. The engine's actions must have been carried out. Returns whether to call again
    /// at once.
    pub fn turn(&mut self, parts: Parts<'_, '_>) -> bool {
        let Some((request, stage)) = self.current.take() else { return self.begin() };
        let (stage, is_busy) = match stage {
            Stage::Preparing(job) => match job.try_recv() {
                Ok((report, preparation)) => {
                    (self.stage(report, preparation, &request, parts), true)
                }
                Err(mpsc::TryRecvError::Empty) => (Stage::Preparing(job), false),
                Err(mpsc::TryRecvError::Disconnected) => {
                    let (file, error) =
                        (self.file.to_string_lossy().into(), Some("cannot start a thread".into()));
                    (self.finish(Reload { file, error, ..Reload::default() }, || ()), true)
                }
            },
            Stage::CatchingUp(report, staged) => (self.catch_up(report, staged, parts), true),
            Stage::Finishing(report, job) if job.try_recv() == Err(mpsc::TryRecvError::Empty) => {
                (Stage::Finishing(report, job), false)
            }
            Stage::Finishing(report, _) => {
                conclude(request, report, parts.engine);
                return true;
            }
        };
        self.current = Some((request, stage));
        is_busy
    }

    fn begin(&mut self) -> bool {
        let hangup = || {
            self.is_hung_up.swap(false, Relaxed).then_some(Request { dry_run: false, reply: None })
        };
        let Some(request) = self.waiting.pop_front().or_else(hangup) else { return false };
        let (file, running, hardware) =
            (self.file.clone(), self.running.clone(), self.hardware.clone());
        let dry_run = request.dry_run;
        if !dry_run {
            let news =
                [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now().ok());
            systemd::notify(&Vec::from_iter(news));
        }
        let job = self.spawn(move || match plan(&file, &running, &hardware) {
            (report, None) => (report, Preparation::Refused),
            (report, Some(draft)) if dry_run || report.outcome == ReloadOutcome::Unchanged => {
                (report, Preparation::Judged(draft))
            }
            (report, Some(draft)) => match prepare(draft, &running, &hardware) {
                Ok(prepared) => (report, Preparation::Ready(prepared.into())),
                Err(error) => (refused(report, &error), Preparation::Refused),
            },
        });
        self.current = Some((request, Stage::Preparing(job)));
        true
    }

    fn stage(
        &mut self,
        mut report: Reload,
        preparation: Preparation,
        request: &Request,
        parts: Parts<'_, '_>,
    ) -> Stage {
        let prepared = match preparation {
            Preparation::Refused => return self.finish(report, || ()),
            Preparation::Judged(mut draft) => {
                report.ended_sessions =
                    parts.engine.sessions_ended_by(draft.config.clone(), draft.ids.clone());
                if !request.dry_run {
                    std::mem::swap(&mut self.running.source, &mut draft.source);
                }
                return self.finish(report, move || drop(draft));
            }
            Preparation::Ready(prepared) => prepared,
        };
        let Running { config, namespaces, .. } = &prepared.running;
        let watches = &prepared.forwarding.watches;
        let listeners = (parts.data_plane.map_or(Ok(()), |it| it.kernel_routes.prepare(watches)))
            .and_then(|()| {
                parts
                    .transport
                    .prepare(&config.bgp, &namespaces.opener(), |vrf| namespaces.former(vrf))
            });
        match listeners {
            Ok(listeners) => {
                let Prepared { running, successor, forwarding, changes } = *prepared;
                parts.engine.begin_reload(successor);
                report.ended_sessions = parts
                    .engine
                    .sessions_ended_by(running.config.clone(), forwarding.forward.clone());
                Stage::CatchingUp(
                    report,
                    Box::new(Staged { running, forwarding, changes, listeners }),
                )
            }
            Err(error) => self.finish(refused(report, &error.into()), move || drop(prepared)),
        }
    }

    fn catch_up(&mut self, report: Reload, staged: Box<Staged>, parts: Parts<'_, '_>) -> Stage {
        let Some(retired) = parts.engine.continue_reload(Instant::now()) else {
            return Stage::CatchingUp(report, staged);
        };
        let Staged { running, forwarding, mut changes, listeners } = *staged;
        parts.transport.reconfigure(listeners, running.namespaces.opener());
        running.taps.name_devices(&running.config, parts.transport);
        let handovers = parts.data_plane.map(|it| it.switch(&running.config, forwarding));
        let former = std::mem::replace(&mut self.running, running);
        (self.switched_at, changes.is_applied) = (Some(Instant::now()), true);
        self.finish(Reload { outcome: ReloadOutcome::Applied, ..report }, move || {
            drop(changes);
            handovers.into_iter().flatten().for_each(drop);
            drop(retired);
            // The next reload may want the name of a TAP that this one removes.
            while Arc::strong_count(&former.taps) > 1 {
                thread::sleep(Duration::from_millis(1));
            }
            drop(former);
        })
    }

    fn finish(&mut self, report: Reload, work: impl FnOnce() + Send + 'static) -> Stage {
        Stage::Finishing(report, self.spawn(work))
    }

    /// If no thread can be started, the channel closes without a result.
    fn spawn<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> mpsc::Receiver<T> {
        let ((result, job), wake) = (mpsc::channel(), self.wake.clone());
        let run = move || {
            result.send(work()).ok();
            wake.notify_one();
        };
        self.thread = thread::Builder::new().name("reload".into()).spawn(run).ok();
        job
    }
}

impl Drop for Reloader {
    /// The thread may hold the devices, which must be given back before the process ends.
    fn drop(&mut self) {
        self.thread.take().map(JoinHandle::join);
    }
}

fn refused(report: Reload, error: &anyhow::Error) -> Reload {
    Reload { outcome: ReloadOutcome::Refused, error: Some(format!("{error:#}")), ..report }
}

fn conclude(request: Request, report: Reload, engine: &mut Engine) {
    if !request.dry_run {
        systemd::notify(&[NotifyState::Ready]);
        engine.count_reload(report.outcome != ReloadOutcome::Refused);

        match report.refusal() {
            Some(reasons) => {
                tracing::error!("a reload is refused, and nothing has changed: {reasons}")
            }
            None => {
                report.plan().for_each(|step| tracing::info!("reload: {step}"));
                tracing::info!(file = report.file, "the configuration is reloaded");
            }
        }
    }
    if let Some(reply) = request.reply {
        reply(report);
    }
}
