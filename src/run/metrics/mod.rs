//! Prometheus metrics.
//!
//! The `metrics` thread is a client of the control socket like any other. So the control thread
//! does nothing for a scrape but to give pages of `show`, between its other work.

mod exposition;
mod families;
mod http;

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::thread;

use anyhow::Context;
use plait_api::{Filter, Request, Show, Topic};

use self::exposition::Exposition;

/// No table that grows with the routes is among them.
const TOPICS: [Topic; 11] = [
    Topic::Summary,
    Topic::Counters,
    Topic::Workers,
    Topic::Usage,
    Topic::Convergence,
    Topic::Sessions,
    Topic::Bfd,
    Topic::Segments,
    Topic::Vrfs,
    Topic::Bridges,
    Topic::Interfaces,
];

/// The thread may share the control thread's CPU, and offers it back after so many rows.
const TURN: usize = 256;

/// The listening socket, if metrics are wanted.
pub struct Metrics(Option<TcpListener>);

impl Metrics {
    pub fn bind(address: Option<SocketAddr>) -> anyhow::Result<Self> {
        let bind = |address| {
            TcpListener::bind(address).with_context(|| {
                format!(
                    "cannot serve metrics on {address}; change `address` or `port` in [metrics]"
                )
            })
        };
        Ok(Self(address.map(bind).transpose()?))
    }

    /// Serves until the process ends, on the CPUs of the calling thread.
    pub fn start(self, socket: &Path) -> anyhow::Result<()> {
        let Some(listener) = self.0 else { return Ok(()) };
        tracing::info!(address = %listener.local_addr()?, "metrics are at /metrics");
        listener.set_nonblocking(true)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let socket = socket.to_owned();
        // A reload ends the answers that are under way.
        let serve = http::serve(listener, move || scrape(&socket).or_else(|_| scrape(&socket)));
        thread::Builder::new().name("metrics".into()).spawn(move || runtime.block_on(serve))?;
        Ok(())
    }
}

fn scrape(socket: &Path) -> anyhow::Result<String> {
    let mut exposition = Exposition::default();
    let mut own = Vec::new();
    for topic in TOPICS {
        let filter = Filter { local: topic == Topic::Segments, ..Filter::default() };
        let show = Request::Show(Show { topic, since_start: true, filter });
        for (position, row) in plait_api::request(socket, &show)?.enumerate() {
            let row = row?;
            if let plait_api::Row::Summary(summary) = &row {
                own.clone_from(&summary.vteps);
            }
            families::add(&mut exposition, &row, &own);
            take_turns(position);
        }
    }
    Ok(exposition.encode()?)
}

fn take_turns(position: usize) {
    if position % TURN == TURN - 1 {
        thread::yield_now();
    }
}
