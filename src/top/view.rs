//! The screen: how the panels share it, and what keys do.

use std::time::Duration;

use ratatui::Frame;
use ratatui::crossterm::event::KeyCode;
use ratatui::layout::{Alignment, Constraint, Layout, Rect};
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Row, Table};

use super::panels::{Entry, HEADINGS, entries};
use super::sample::{Rates, Sample};
use crate::show::duration;

const GAP: u16 = 2;
/// How much longer than the last time the router may take before the screen says so.
const LATE: Duration = Duration::from_secs(3);

pub struct View {
    now: Sample,
    before: Option<Sample>,
    /// Why the latest sample is not new.
    failure: Option<String>,
    interval: Duration,
    /// The panel that has the screen to itself, and its first entry there.
    zoom: Option<(usize, usize)>,
}

impl View {
    pub fn new(now: Sample, interval: Duration) -> Self {
        Self { now, before: None, failure: None, interval, zoom: None }
    }

    pub fn update(&mut self, sample: anyhow::Result<Sample>) {
        match sample {
            Ok(sample) => {
                let before = std::mem::replace(&mut self.now, sample);
                self.before = self.failure.take().is_none().then_some(before);
            }
            Err(error) => (self.failure, self.before) = (Some(format!("{error:#}")), None),
        }
    }

    pub fn press(&mut self, key: KeyCode) {
        let step = if matches!(key, KeyCode::PageUp | KeyCode::PageDown) { 20 } else { 1 };
        self.zoom = match (key, self.zoom) {
            (KeyCode::Tab, None) => Some((0, 0)),
            (KeyCode::Tab, Some((panel, _))) => {
                (panel + 1 < HEADINGS.len()).then_some((panel + 1, 0))
            }
            (KeyCode::Down | KeyCode::PageDown, Some((panel, first))) => {
                Some((panel, first + step))
            }
            (KeyCode::Up | KeyCode::PageUp, Some((panel, first))) => {
                Some((panel, first.saturating_sub(step)))
            }
            (KeyCode::Esc, _) => None,
            (_, zoom) => zoom,
        }
    }

    pub fn draw(&mut self, frame: &mut Frame) {
        let [title, body] =
            Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(frame.area());
        self.draw_title(frame, title);
        let all = entries(Rates { now: &self.now, before: self.before.as_ref() });
        if let Some((panel, first)) = &mut self.zoom {
            let entries = &all[*panel];
            *first = (*first).min((entries.len() + 1).saturating_sub(body.height.into()));
            *first = (*first).min(entries.len());
            return draw_panel(frame, body, HEADINGS[*panel], &entries[*first..]);
        }
        let heights = share(body.height, all.each_ref().map(Vec::len));
        let areas = Layout::vertical(heights.map(Constraint::Length)).split(body);
        for ((headings, entries), area) in HEADINGS.iter().zip(&all).zip(&*areas) {
            draw_panel(frame, *area, headings, entries);
        }
    }

    fn draw_title(&self, frame: &mut Frame, area: Rect) {
        let (it, age) = (&self.now.summary, self.now.taken.elapsed());
        let late = (age > self.interval + LATE).then_some("the router is not answering");
        let title = match self.failure.as_deref().or(late) {
            Some(why) => Line::from(format!("{} old: {why}", duration(age.as_secs()))).red().bold(),
            None => Line::from(format!(
                "plait {}  up {}  {} prefixes  {} MACs",
                it.id,
                duration(it.uptime_seconds as u64),
                it.prefixes,
                it.macs
            ))
            .bold(),
        };
        let keys = Line::from("Tab: one panel  q: quit").dim().right_aligned();
        if title.width() + keys.width() < area.width.into() {
            frame.render_widget(keys, area);
        }
        let width = area.width.min(title.width().try_into().unwrap_or(u16::MAX));
        frame.render_widget(title, Rect { width, ..area });
    }
}

/// Deals lines out in turn: to each panel that has entries a heading with its first, then the
/// others, and last a gap. If there is too little room, the later panels go without.
fn share<const N: usize>(mut room: u16, entries: [usize; N]) -> [u16; N] {
    let (mut heights, rounds) = ([0; N], room);
    for gap in [0, 1] {
        for _ in 0..rounds {
            for (height, entries) in heights.iter_mut().zip(entries).filter(|it| it.1 > 0) {
                let more = if *height == 0 { 2 } else { 1 };
                if usize::from(*height) <= entries + gap && more <= room {
                    (*height, room) = (*height + more, room - more);
                }
            }
        }
    }
    heights
}

fn draw_panel(frame: &mut Frame, area: Rect, headings: &[&str], entries: &[Entry]) {
    let shown = &entries[..entries.len().min(area.height.saturating_sub(1).into())];
    let mut titles: Vec<String> =
        headings.iter().map(|it| it.trim_start_matches('>').into()).collect();
    if shown.len() < entries.len() {
        titles[0] += &format!(" (+{})", entries.len() - shown.len());
    }
    let is_number = |column: usize| headings[column].starts_with('>');
    // Words may be cut short, but a part of a number would mislead.
    let mut room = area.width;
    let widths = (0..headings.len()).map_while(|column| {
        let cells = shown.iter().map(|entry| &entry.cells[column]).chain([&titles[column]]);
        let wanted = cells.map(|cell| cell.chars().count()).max()?.try_into().unwrap_or(u16::MAX);
        let width = room.min(wanted);
        room = room.saturating_sub(width.saturating_add(GAP));
        (width == wanted || width > 0 && !is_number(column)).then_some(width)
    });
    let widths: Vec<u16> = widths.collect();
    let row = |cells: &[String]| {
        Row::new(cells.iter().take(widths.len()).enumerate().map(|(column, cell)| {
            let alignment = if is_number(column) { Alignment::Right } else { Alignment::Left };
            Line::from(cell.clone()).alignment(alignment)
        }))
    };
    let style = |entry: &Entry| if entry.is_trouble { Style::new().red() } else { Style::new() };
    let rows = shown.iter().map(|entry| row(&entry.cells).style(style(entry)));
    let table = Table::new(rows, widths.iter().copied()).header(row(&titles).reversed());
    frame.render_widget(table.column_spacing(GAP), area);
}
