//! The control thread: a thin shell that does the engine's I/O.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};

use plait_api::{Query, Question, Request, Row, Server, Topic};
use plait_bgp::Transport;
use plait_dataplane::Taps;
use plait_engine::{Cursor, Engine, Progress, Readings, Search, Watch};
use tokio::sync::{Notify, mpsc};

use super::data_plane::DataPlane;
use super::lifetime::Lifetime;
use super::reload::{Parts, Reloader};

pub struct Control<'a> {
    pub engine: Engine,
    pub transport: Transport,
    /// `None` in a router without ports.
    pub data_plane: Option<DataPlane<'a>>,
    pub reloader: Reloader,
    /// Rung for punted packets, carrier changes and the kernel's routes.
    pub wake: Arc<Notify>,
}

type Page = (Vec<Row>, Option<Bookmark>);

/// Where an answer has stopped.
enum Bookmark {
    Report(Cursor),
    Explain(Box<Search>),
    Watch(Watch),
}

impl Control<'_> {
    pub async fn run(mut self, server: Server, mut lifetime: Lifetime) {
        self.engine.set_stopwatch(Instant::now);
        let (sender, mut queries) = mpsc::channel(32);
        let server = tokio::spawn(server.serve(sender));
        loop {
            let is_busy = self.turn().await;
            if !lifetime.goes_on(&mut self.engine) {
                break;
            }
            if let Ok(query) = queries.try_recv() {
                self.answer(query, &lifetime);
            } else if !is_busy {
                let deadline = self
                    .engine
                    .next_deadline()
                    .unwrap_or_else(|| Instant::now() + Duration::from_secs(3600));
                let bgp =
                    poll_fn(|cx| self.transport.poll(cx, self.engine.speaker(), Instant::now()));
                tokio::select! {
                    biased;
                    () = bgp => {}
                    () = self.wake.notified() => {}
                    Some(query) = queries.recv() => self.answer(query, &lifetime),
                    () = tokio::time::sleep_until(deadline.into()) => {}
                }
                continue;
            }
            // This is when the runtime looks at its sockets.
            tokio::task::yield_now().await;
        }
        drop(lifetime);
        server.abort();
        server.await.ok();
        self.transport.shutdown(self.engine.speaker()).await;
    }

    /// Reads, steps the engine, and writes. Returns whether more work waits.
    async fn turn(&mut self) -> bool {
        let mut is_busy = self.serve_bgp().await;
        let now = Instant::now();
        is_busy |= self.data_plane.as_ref().is_some_and(|it| it.feed(&mut self.engine, now));
        is_busy |= self.engine.step(now);
        is_busy |= self.serve_bgp().await;
        while let Some(action) = self.engine.poll() {
            if let Some(data_plane) = &mut self.data_plane {
                data_plane.act(action);
            }
        }
        let Self { engine, transport, data_plane, reloader, .. } = self;
        is_busy |= reloader.turn(Parts { engine, transport, data_plane: data_plane.as_mut() });
        is_busy
    }

    async fn serve_bgp(&mut self) -> bool {
        poll_fn(|cx| {
            Poll::Ready(self.transport.poll(cx, self.engine.speaker(), Instant::now()).is_ready())
        })
        .await
    }

    fn answer(
        &mut self,
        Query { request, asked_at, cursor, reply }: Query<Bookmark>,
        lifetime: &Lifetime,
    ) {
        let readings = || Readings {
            version: env!("PLAIT_VERSION"),
            time: Some(SystemTime::now()),
            ..self.data_plane.as_ref().map(DataPlane::readings).unwrap_or_default()
        };
        let now = Instant::now();
        let place = if let Some(Bookmark::Report(place)) = cursor { Some(place) } else { None };
        let paged = |(rows, next): (_, Option<_>)| (rows, next.map(Bookmark::Report));
        let page = match (&request, cursor) {
            (Request::Reload { .. }, _) if lifetime.is_ending() => {
                (vec![Row::Error("it is stopping".into())], None)
            }
            (&Request::Reload { dry_run }, _) => {
                let reply = move |report| drop(reply.send((vec![Row::Reload(report)], None)));
                return self.reloader.ask(dry_run, Box::new(reply));
            }
            // It names nothing but ports, which no reload changes.
            (Request::Capture(_), Some(Bookmark::Watch(watch))) => self.watch(Ok(watch)),
            (_, Some(_)) if self.reloader.has_switched_since(asked_at) => (
                vec![Row::Error("it has reloaded its configuration meanwhile. Ask again".into())],
                None,
            ),
            (Request::Show(show), _) => paged(self.engine.report(now, show, place, readings)),
            (Request::Clear(clear), _) => paged(self.engine.clear(now, clear, place, readings)),
            (Request::Explain(question), Some(Bookmark::Explain(search))) => {
                self.explain(question, Some(search))
            }
            (Request::Explain(question), _) => self.explain(question, None),
            (_, Some(Bookmark::Watch(watch))) => self.watch(Ok(watch)),
            (Request::Trace(select), _) => {
                self.watch(self.taps().and_then(|it| self.engine.trace(it, select)))
            }
            (Request::Capture(capture), _) => {
                self.watch(self.taps().and_then(|it| self.engine.capture(it, capture)))
            }
            (Request::Undrain, _) if lifetime.is_ending() => {
                (vec![Row::Error("it is stopping".into())], None)
            }
            (Request::Drain | Request::Undrain, _) => {
                self.engine.set_drained(now, request == Request::Drain);
                paged(self.engine.report(now, &Topic::Drain.into(), None, readings))
            }
        };
        reply.send(page).ok();
    }

    fn taps(&self) -> Result<&Arc<Taps>, String> {
        self.data_plane.as_ref().map(|it| &it.workers.taps).ok_or("it has no ports".into())
    }

    fn watch(&self, watch: Result<Watch, String>) -> Page {
        match watch {
            Ok(mut watch) => {
                let rows = self.engine.watch(Instant::now(), &mut watch);
                (rows, (!watch.is_done()).then_some(Bookmark::Watch(watch)))
            }
            Err(reason) => (vec![Row::Error(reason)], None),
        }
    }

    fn explain(&self, question: &Question, search: Option<Box<Search>>) -> Page {
        match self.engine.explain(Instant::now(), question, search) {
            Ok(Progress::More(search)) => (Vec::new(), Some(Bookmark::Explain(search))),
            Ok(Progress::Done(answer)) => (vec![Row::Explanation(answer)], None),
            Err(reason) => (vec![Row::Error(reason)], None),
        }
    }
}
