//! Wireshark's dissectors as an independent witness.

use std::path::PathBuf;

use crate::node::words;
use crate::traffic::PORTS;
use crate::{Node, Wire};

const FAULTS: &str = "_ws.malformed || _ws.expert.severity == error \
    || ip.checksum.status == 0 || udp.checksum.status == 0 || tcp.checksum.status == 0 \
    || icmp.checksum.status == 0 || icmpv6.checksum.status == 0";

/// What a wire has seen, for tshark to read.
pub struct Capture {
    node: Node,
    path: PathBuf,
    options: Vec<String>,
}

impl Capture {
    /// Takes the frames so far.
    #[track_caller]
    pub fn of(wire: &mut Wire) -> Self {
        let ports = format!("{}-{}", PORTS.start(), PORTS.end());
        let options = format!(
            "-n -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -o tcp.check_checksum:TRUE \
             -d udp.port=={ports},data -d tcp.port=={ports},data"
        );
        let options = words(&options).into_iter().map(str::to_owned).collect();
        Self { path: wire.save(), node: wire.device().node().clone(), options }
    }

    /// Adds a rule in the form of `tshark -d`, such as `mpls.label==100,pwethnocw`.
    #[must_use]
    pub fn decode_as(mut self, rule: &str) -> Self {
        self.options.extend(["-d", rule].map(str::to_owned));
        self
    }

    /// A row for each frame that passes the display filter. Where a frame has a field several
    /// times, commas separate the values, outermost first.
    #[track_caller]
    pub fn fields(&self, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
        let path = self.path.to_string_lossy();
        let mut arguments = vec!["-r", &path, "-Y", filter, "-T", "fields"];
        arguments.extend(self.options.iter().map(String::as_str));
        arguments.extend(fields.iter().flat_map(|field| ["-e", field]));
        let output = self.node.run("tshark", &arguments);
        output.lines().map(|row| row.split('\t').map(str::to_owned).collect()).collect()
    }

    /// How many frames pass the display filter.
    #[track_caller]
    pub fn count(&self, filter: &str) -> usize {
        self.fields(filter, &["frame.number"]).len()
    }

    /// The number, protocols and complaints of each frame that is malformed or has a bad checksum.
    #[track_caller]
    pub fn faults(&self) -> Vec<Vec<String>> {
        self.fields(FAULTS, &["frame.number", "frame.protocols", "_ws.expert.message"])
    }

    /// Panics if any frame has a fault, or none passes the filter that names what is on trial.
    #[track_caller]
    pub fn assert_well_formed(&self, expected: &str) {
        assert!(self.count(expected) > 0, "the capture holds no {expected}");
        let faults = self.faults();
        assert!(faults.is_empty(), "tshark finds faults: {faults:?}");
    }
}
