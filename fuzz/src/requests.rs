//! Requests of the control socket, each taken to the end of its answer.

use std::sync::Arc;

use plait_api::{Capture, Request, Row, Selection, Show, Topic};
use plait_dataplane::{Filter, Program};
use plait_engine::{Cursor, Progress, Readings};

use crate::router::Router;

fn all_pages(mut page: impl FnMut(Option<Cursor>) -> (Vec<Row>, Option<Cursor>)) -> Vec<Row> {
    let (mut rows, mut cursor) = page(None);
    while cursor.is_some() {
        let (more, next) = page(cursor);
        rows.extend(more);
        cursor = next;
    }
    rows
}

impl Router {
    pub fn ask(&mut self, request: &Request) {
        let readings = self.readings();
        match request {
            Request::Show(show) => drop(self.show(show)),
            Request::Clear(it) => {
                all_pages(|cursor| self.engine.clear(self.now, it, cursor, &readings));
            }
            Request::Explain(question) => {
                let mut search = None;
                while let Ok(Progress::More(more)) = self.engine.explain(self.now, question, search)
                {
                    search = Some(more);
                }
            }
            Request::Trace(select) => {
                self.engine.trace(&Arc::default(), select).ok();
                self.filter(select);
            }
            Request::Capture(capture @ Capture { select, .. }) => {
                self.engine.capture(&Arc::default(), capture).ok();
                self.filter(select);
            }
            Request::Drain => self.engine.set_drained(self.now, true),
            Request::Undrain => self.engine.set_drained(self.now, false),
            // It reads a file, which is another target's job.
            Request::Reload { .. } => {}
        }
        self.recover();
    }

    /// Runs a client's program, as a worker would.
    fn filter(&self, select: &Selection) {
        let Some(asked) = &select.filter else { return };
        let Ok(program) = Program::new(&asked.program) else { return };
        let opens_tunnels = asked.inner.then_some(4789);
        let filter = Filter { program, sees_tags: asked.tags, opens_tunnels };
        for frame in self.uplink.iter().take(16) {
            filter.accepts(frame);
        }
    }

    fn readings(&self) -> impl Fn() -> Readings + use<> {
        let counters = self.pipeline.counters().clone();
        move || Readings { workers: vec![counters.clone()], ..Readings::default() }
    }

    pub fn show(&self, show: &Show) -> Vec<Row> {
        all_pages(|cursor| self.engine.report(self.now, show, cursor, self.readings()))
    }

    /// Shows the tables that the network fills.
    pub fn inspect(&self) {
        use Topic::*;
        for topic in [Bgp, Routes, Segments, Macs, Multicast, Neighbors, Bfd, Events] {
            self.show(&topic.into());
        }
    }
}
