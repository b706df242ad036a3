//! `plait top`.

mod panels;
mod sample;
#[cfg(test)]
mod tests;
mod view;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, ensure};
use nix::sys::signal::{SigSet, Signal};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use self::sample::Sample;
use self::view::View;

enum News {
    Sample(anyhow::Result<Box<Sample>>),
    Terminal(io::Result<Event>),
    Signal,
}

/// Reads `--interval`.
pub fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("write a number of seconds from 0.1 to 3600")
}

pub fn top(socket: &Path, interval: Duration) -> anyhow::Result<()> {
    ensure!(
        io::stdout().is_terminal(),
        "`plait top` needs a terminal. For a file or a pipe, use `plait show`"
    );
    let view = View::new(Sample::take(socket)?, interval);
    // Blocked before any thread starts, so that they come as news and the terminal is put back.
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGQUIT]);
    signals.thread_block()?;
    let outcome = ratatui::try_init().and_then(|terminal| {
        let (sender, news) = mpsc::sync_channel(16);
        let socket = socket.to_owned();
        repeat(&sender, move || {
            thread::sleep(interval);
            News::Sample(Sample::take(&socket).map(Box::new))
        });
        repeat(&sender, || News::Terminal(event::read()));
        repeat(&sender, move || {
            signals.wait().ok();
            News::Signal
        });
        follow(terminal, view, &news)
    });
    ratatui::try_restore().and(outcome).context("cannot use the terminal")
}

/// Each source has a thread, so that keys work while the router is slow to answer.
fn repeat(sender: &SyncSender<News>, wait: impl Fn() -> News + Send + 'static) {
    let sender = sender.clone();
    thread::spawn(move || while sender.send(wait()).is_ok() {});
}

fn follow(mut terminal: DefaultTerminal, mut view: View, news: &Receiver<News>) -> io::Result<()> {
    loop {
        terminal.draw(|frame| view.draw(frame))?;
        let key = match news.recv_timeout(Duration::from_secs(1)) {
            Ok(News::Signal) => return Ok(()),
            Ok(News::Terminal(event)) => event?.as_key_press_event(),
            Ok(News::Sample(sample)) => {
                view.update(sample.map(|sample| *sample));
                None
            }
            Err(_) => None,
        };
        match key.map(|key| (key.code, key.modifiers)) {
            Some((KeyCode::Char('q'), _) | (KeyCode::Char('c'), KeyModifiers::CONTROL)) => {
                return Ok(());
            }
            Some((code, _)) => view.press(code),
            None => {}
        }
    }
}
