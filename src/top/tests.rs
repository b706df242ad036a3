//! The screen, on a terminal in memory.

use std::time::Duration;

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;
use serde_json::json;

use super::sample::Sample;
use super::view::View;

/// A router that has taken 1.5 million packets of 100 bytes a second, in bursts of 12, and has been
/// busy for a quarter of the time.
fn after(seconds: u64) -> anyhow::Result<Sample> {
    let (tally, packets) = (json!({ "up": 1, "total": 1 }), 1_500_000 * seconds);
    let peer = |number: u8| {
        let is_up = number < 30;
        json!({ "sessions": {
            "address": format!("192.0.2.{number}"), "vrf": "underlay", "asn": 65000, "families": [],
            "restarting": false, "state": if is_up { "Established" } else { "Idle" },
            "uptime_seconds": is_up.then_some(61), "routes_received": 7, "routes_advertised": 2, "end_of_rib": true,
            "counters": { "updates-received": seconds / 2, "flaps": 0 },
            "last_error": (!is_up).then_some("\x1b[2Jbye"),
        } })
    };
    let rows = [
        json!({ "summary": {
            "id": "192.0.2.99", "asn": 65000, "vteps": ["192.0.2.99"], "version": "", "uptime_seconds": seconds,
            "workers": 1, "ports": tally, "interfaces": tally, "sessions": tally, "bfd": tally, "segments": tally,
            "vrfs": 1, "bridges": 0, "prefixes": 12, "macs": 0, "hosts": 0,
        } }),
        json!({ "ports": {
            "name": "core", "device": "", "driver": "", "up": true,
            "counters": { "rx-packets": packets, "rx-bytes": packets * 100, "tx-packets": 999 * seconds },
        } }),
        json!({ "workers": {
            "cpu": 3, "queues": ["core"], "burst_sizes": { "count": 0, "sum": 0, "max": 0, "buckets": [] },
            "counters": {
                "rx-packets": packets, "bursts": packets / 12, "drops": 40 * seconds,
                "busy-microseconds": 250_000 * seconds, "microseconds": 1_000_000 * seconds,
            },
        } }),
        json!({ "counters": { "group": "drops", "name": "martian", "value": 9000 } }),
        json!({ "counters": { "group": "drops", "name": "no-route", "value": 40 * seconds } }),
        json!({ "counters": { "group": "drops", "name": "too-big", "value": 0 } }),
        json!({ "local": {
            "name": "ce1", "attachment": "lan", "mode": "all-active", "state": "up", "algorithm": "", "lacp": [],
            "members": ["192.0.2.1", "192.0.2.99"],
            "forwarders": [{ "vrf": "red", "df": "192.0.2.99" }, { "vrf": "blue", "df": "192.0.2.1" }],
        } }),
    ];
    let rows = rows.into_iter().chain((1..=30).map(peer));
    Sample::new(rows.map(serde_json::from_value).collect::<Result<_, _>>()?)
}

fn running() -> View {
    let mut view = View::new(after(100).unwrap(), Duration::from_secs(3600));
    view.update(after(102));
    view
}

fn screen(view: &mut View, width: u16, height: u16) -> Vec<String> {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| view.draw(frame)).unwrap();
    let lines = terminal.backend().buffer().content.chunks(width.max(1).into());
    let text = lines.map(|cells| cells.iter().map(|cell| cell.symbol()).collect::<String>());
    text.map(|line| line.trim_end().into()).collect()
}

#[test]
fn rates_come_from_differences_and_trouble_comes_first() {
    let expected = [
        "plait 192.0.2.99  up 1m42s  12 prefixes  0 MACs                        Tab: one panel  q: quit",
        "PORT  LINK  RX PKT/S  TX PKT/S  RX BIT/S  TX BIT/S  MISSED/S  ERRORS/S",
        "core  up       1.50M       999     1.20G         -         -         -",
        "WORKER  PKT/S  BUSY  BURST  DROPS/S  QUEUES",
        "cpu 3   1.50M   25%   12.0       40  core",
        "DROP      PKT/S  TOTAL",
        "no-route     40   4080",
        "martian       0   9000",
        "SEGMENT  STATE  PES  DF IN  MODE        REASON",
        "ce1      up       2    1/2  all-active  -",
        "PEER (+28)  STATE           UP  RECEIVED  SENT  UPDATES/S  FLAPS  VRF       LAST ERROR",
        "192.0.2.30  Idle             -         7     2        0.5      0  underlay  [2Jbye",
        "192.0.2.1   Established  1m01s         7     2        0.5      0  underlay  -",
    ];
    assert_eq!(screen(&mut running(), 94, 13), expected);
}

#[test]
fn a_router_that_restarts_gives_no_false_rate() {
    let mut view = running();
    let rate =
        |view: &mut View| screen(view, 80, 24)[2].split_whitespace().nth(2).unwrap().to_owned();
    view.update(after(1));
    assert_eq!(rate(&mut view), "-");
    view.update(Err(anyhow::anyhow!("no router answers")));
    assert!(screen(&mut view, 80, 24)[0].contains("old: no router answers"));
    view.update(after(50));
    assert_eq!(rate(&mut view), "-");
    view.update(after(51));
    assert_eq!(rate(&mut view), "1.50M");
}

#[test]
fn one_panel_scrolls_to_its_end_and_no_further() {
    let mut view = running();
    let keys = [[KeyCode::Tab; 5], [KeyCode::PageDown; 5]].concat();
    keys.into_iter().for_each(|key| view.press(key));
    assert!(screen(&mut view, 80, 10)[9].starts_with("192.0.2.29"));
    view.press(KeyCode::Up);
    assert!(screen(&mut view, 80, 10)[9].starts_with("192.0.2.28"));
    view.press(KeyCode::Esc);
    assert!(screen(&mut view, 80, 10)[1].starts_with("PORT"));
}

#[test]
fn a_small_terminal_loses_whole_numbers_and_panels() {
    let mut view = running();
    let expected =
        ["plait 192.0.2.99  up 1m42s", "PORT  LINK  RX PKT/S", "core  up       1.50M", ""];
    assert_eq!(screen(&mut view, 27, 4), expected);
    for _ in 0..7 {
        for (width, height) in [(0, 0), (1, 1), (1, 40), (200, 1), (3, 2), (9, 3)] {
            screen(&mut view, width, height);
        }
        [KeyCode::Tab, KeyCode::PageDown].into_iter().for_each(|key| view.press(key));
    }
}
