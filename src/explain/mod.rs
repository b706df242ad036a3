//! `plait explain`.

pub mod steps;
mod tree;

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::Path;

use clap::Args;
use plait_api::{Address, ClientError, Flow, Question, Request, Row};

#[derive(Args)]
pub struct Options {
    /// A VRF, `underlay`, or a bridge
    table: String,
    /// An IP address or a prefix; in a bridge, a MAC
    address: Address,
    /// Print JSON in place of a tree
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "The path of one flow")]
    flow: FlowOptions,
}

#[derive(Args)]
struct FlowOptions {
    /// Its source IP address
    #[arg(long, value_name = "ADDRESS", requires = "protocol")]
    from: Option<IpAddr>,
    /// Its destination IP address, if a MAC or a prefix is explained
    #[arg(long, value_name = "ADDRESS", requires = "from")]
    to: Option<IpAddr>,
    /// tcp, udp, sctp, icmp, icmp6, gre, esp, or a number
    #[arg(long, requires = "from", value_parser = steps::protocol_number)]
    protocol: Option<u8>,
    /// Its source port
    #[arg(long, value_name = "PORT", requires_all = ["from", "dport"])]
    sport: Option<u16>,
    /// Its destination port
    #[arg(long, value_name = "PORT", requires = "sport")]
    dport: Option<u16>,
    /// Its IPv6 flow label, which counts where there are no ports
    #[arg(long, value_name = "LABEL", requires = "from", value_parser = flow_label)]
    flow_label: Option<u32>,
}

/// Wireshark and tcpdump print it in hex.
fn flow_label(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16))
}

pub fn explain(
    socket: &Path,
    Options { table, address, json, flow }: Options,
) -> anyhow::Result<()> {
    let flow = flow.from.zip(flow.protocol).map(|(source, protocol)| Flow {
        source,
        destination: flow.to,
        protocol,
        ports: flow.sport.zip(flow.dport).map(Into::into),
        flow_label: flow.flow_label.unwrap_or(0),
    });
    let request = Request::Explain(Question { table, address, flow });
    let Some(Row::Explanation(answer)) =
        plait_api::request(socket, &request)?.next().transpose()?
    else {
        return Err(ClientError::Unfinished.into());
    };
    let mut out = io::stdout().lock();
    match json {
        true => writeln!(out, "{}", serde_json::to_string_pretty(&answer)?)?,
        false => tree::print(&mut out, &answer)?,
    }
    Ok(())
}
