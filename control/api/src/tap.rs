//! What `trace` and `capture` ask for, and the rows that they get.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::Step;

/// The most packets that one trace follows.
pub const MAX_TRACED: u64 = 1000;

/// Which packets to watch.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    /// A port, a bundle, an interface or a circuit. None is every port.
    pub interface: Option<String>,
    /// None takes every packet.
    pub filter: Option<PacketFilter>,
    /// The answer ends after so many. A trace needs it.
    pub count: Option<u64>,
}

/// A compiled filter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PacketFilter {
    /// Classic BPF for Ethernet, as `tcpdump -ddd` prints it: `[code, jt, jf, k]`.
    pub program: Vec<(u16, u8, u8, u32)>,
    /// Whether it sees VLAN tags.
    #[serde(default)]
    pub tags: bool,
    /// Whether it sees what a tunnel carries, in place of the tunnel.
    #[serde(default)]
    pub inner: bool,
}

/// Which frames to copy, and how much of each.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Capture {
    /// Which.
    pub select: Selection,
    /// None is both.
    pub direction: Option<Direction>,
    /// None is the whole frame.
    pub snap_length: Option<u32>,
}

/// Which way a frame passes its port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// From the wire.
    In,
    /// To the wire.
    Out,
}

/// How a tap stands. It is the first row, follows each batch, and comes at least every second.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TapStatus {
    /// The ports that it listens on.
    pub ports: Vec<String>,
    /// The packets that have been sent to the client.
    pub delivered: u64,
    /// Those that were wanted, but came faster than the client took them.
    pub lost: u64,
}

/// What happened to a packet.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PacketTrace {
    /// When it came in, in microseconds since the Unix epoch.
    pub time_us: u64,
    /// The CPU of the worker that took it.
    pub worker: usize,
    /// In order.
    pub steps: Vec<Step>,
}

/// A copy of a frame.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CapturedFrame {
    /// When it passed, in microseconds since the Unix epoch.
    pub time_us: u64,
    /// Where.
    pub port: String,
    /// Which way.
    pub direction: Direction,
    /// Its whole length.
    pub length: usize,
    /// Its first bytes, which in JSON are hex digits.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
}

mod hex {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], out: S) -> Result<S::Ok, S::Error> {
        let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
        out.serialize_str(&String::from_iter(
            bytes.iter().flat_map(|it| [it >> 4, it & 0xf]).map(digit),
        ))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
        let byte = |pair: &[u8]| {
            let digit = |nth: usize| char::from(*pair.get(nth)?).to_digit(16);
            Some((digit(0)? << 4 | digit(1)?) as u8)
        };
        let bytes: Option<_> = String::deserialize(input)?.as_bytes().chunks(2).map(byte).collect();
        bytes.ok_or_else(|| D::Error::custom("expected pairs of hex digits"))
    }
}
