//! BIRD, for BGP, OSPF and BFD.

use std::fs;
use std::path::PathBuf;

use crate::must::Must;
use crate::{Node, PATIENCE, Process, wait_until};

/// A `bird` in a node.
pub struct Bird {
    node: Node,
    socket: PathBuf,
    process: Process,
}

impl Bird {
    /// What must be installed.
    pub const PROGRAMS: [&str; 2] = ["bird", "birdc"];

    /// The protocols that give the kernel every route that BIRD has learned from another router.
    pub const KERNEL: &str = "
        protocol kernel { merge paths; ipv4 { export where source != RTS_STATIC && defined(gw); }; }
        protocol kernel { merge paths; ipv6 { export where source != RTS_STATIC && defined(gw); }; }
    ";

    /// Starts it with protocols in its own words.
    #[track_caller]
    pub fn start(node: &Node, router_id: &str, protocols: &str) -> Self {
        Self::launch(node, router_id, protocols, &[])
    }

    /// Starts it as after a graceful restart.
    #[track_caller]
    pub fn recover(node: &Node, router_id: &str, protocols: &str) -> Self {
        Self::launch(node, router_id, protocols, &["-R"])
    }

    #[track_caller]
    fn launch(node: &Node, router_id: &str, protocols: &str, options: &[&str]) -> Self {
        let (path, socket) = (node.new_path("conf"), node.new_path("ctl"));
        let start =
            format!("log stderr all;\nrouter id {router_id};\nprotocol device {{ scan time 1; }}");
        fs::write(&path, format!("{start}\n{protocols}")).must("write BIRD's configuration");
        let files = [path.to_string_lossy(), socket.to_string_lossy()];
        let process =
            node.spawn("bird", &[&["-f", "-c", &files[0], "-s", &files[1]], options].concat());
        process.wait_until_ready(|| {
            node.try_run("birdc", &["-s", &files[1], "show status"]).status.success()
        });
        Self { node: node.clone(), socket, process }
    }

    /// What `birdc` answers to a command, such as `show route all`.
    pub fn cli(&self, command: &str) -> String {
        let output = self.node.try_run("birdc", &["-s", &self.socket.to_string_lossy(), command]);
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Waits until the answer to a command has a text, and returns the answer.
    #[track_caller]
    pub fn wait_until_says(&self, command: &str, text: &str) -> String {
        let mut answer = String::new();
        wait_until(&format!("`{command}` on {} says {text:?}", self.node.name()), PATIENCE, || {
            answer = self.cli(command);
            answer.contains(text)
        });
        answer
    }

    /// The daemon.
    pub fn process(&self) -> &Process {
        &self.process
    }
}
