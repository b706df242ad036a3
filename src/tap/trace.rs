//! `plait trace`.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use clap::{Args, value_parser};
use plait_api::{MAX_TRACED, PacketTrace, Request, Row};

use super::Select;
use crate::explain::steps;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    select: Select,
    /// How many packets to follow
    #[arg(short, long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(1..=MAX_TRACED))]
    count: u64,
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
}

pub fn trace(socket: &Path, Options { select, count, json }: Options) -> anyhow::Result<()> {
    let (status, rows) = super::open(socket, &Request::Trace(select.compile(Some(count))?))?;
    writeln!(io::stderr(), "tracing what comes in on {}", status.ports.join(", ")).ok();
    let (mut out, mut number) = (BufWriter::new(io::stdout().lock()), 0);
    for row in rows {
        let Row::Trace(packet) = row? else { continue };
        number += 1;
        if json {
            writeln!(out, "{}", serde_json::to_string(&packet)?)?;
        } else {
            let PacketTrace { time_us, worker, steps } = &packet;
            writeln!(
                out,
                "\npacket {number}, at {} UTC on worker-{worker}",
                time_of_day(*time_us)
            )?;
            steps::print(&mut out, steps)?;
        }
        out.flush()?;
    }
    Ok(())
}

fn time_of_day(micros: u64) -> String {
    let (seconds, micros) = (micros / 1_000_000 % 86_400, micros % 1_000_000);
    format!("{:02}:{:02}:{:02}.{micros:06}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
