//! GoBGP, as a route reflector or a source of routes.

use std::fs;

use serde_json::Value;

use crate::must::Must;
use crate::node::words;
use crate::{Node, PATIENCE, Process, wait_until};

/// The number of the Established state in GoBGP's API.
const ESTABLISHED: u64 = 6;

/// A `gobgpd` in a node.
pub struct GoBgp {
    node: Node,
    process: Process,
}

impl GoBgp {
    /// What must be installed.
    pub const PROGRAMS: [&str; 2] = ["gobgpd", "gobgp"];

    /// Starts an EVPN route reflector that waits for these clients to connect.
    #[track_caller]
    pub fn reflector(node: &Node, asn: u32, router_id: &str, clients: &[&str]) -> Self {
        let mut config = format!("[global.config]\nas = {asn}\nrouter-id = {router_id:?}\n");
        for client in clients {
            config += &format!(
                r#"
                [[neighbors]]
                config = {{ neighbor-address = {client:?}, peer-as = {asn} }}
                transport.config.passive-mode = true
                timers.config.idle-hold-time-after-reset = 1
                route-reflector.config.route-reflector-client = true
                route-reflector.config.route-reflector-cluster-id = {router_id:?}
                [[neighbors.afi-safis]]
                config.afi-safi-name = "l2vpn-evpn"
                "#
            );
        }
        let reflector = Self::start(node, &config);
        reflector.process.wait_until_ready(|| {
            reflector.json("neighbor").as_array().is_some_and(|all| all.len() == clients.len())
        });
        reflector
    }

    /// Starts it with a configuration in its own TOML.
    #[track_caller]
    pub fn start(node: &Node, config: &str) -> Self {
        let path = node.new_path("toml");
        fs::write(&path, config).must("write GoBGP's configuration");
        let path = path.to_string_lossy();
        let process = node.spawn(
            "gobgpd",
            &["-f", &path, "--log-plain", "--pprof-disable", "--api-hosts=127.0.0.1:50051"],
        );
        process.wait_until_ready(|| node.try_run("gobgp", &["global"]).status.success());
        Self { node: node.clone(), process }
    }

    /// Runs `gobgp` with these words, such as `global rib -a evpn add ...`.
    #[track_caller]
    pub fn cli(&self, command: &str) -> String {
        self.node.run("gobgp", &words(command))
    }

    /// Runs `gobgp --json` with these words.
    #[track_caller]
    pub fn json(&self, command: &str) -> Value {
        serde_json::from_str(&self.cli(&format!("--json {command}"))).must("read gobgp's output")
    }

    /// The EVPN table: an object with the paths of each route.
    #[track_caller]
    pub fn routes(&self) -> Value {
        self.json("global rib -a evpn")
    }

    /// Whether the session with this neighbor is up.
    #[track_caller]
    pub fn is_established(&self, neighbor: &str) -> bool {
        self.json(&format!("neighbor {neighbor}"))["state"]["session_state"] == ESTABLISHED
    }

    /// Waits for the session with this neighbor.
    #[track_caller]
    pub fn wait_until_established(&self, neighbor: &str) {
        let what = format!("{} has a session with {neighbor}", self.node.name());
        wait_until(&what, PATIENCE, || self.is_established(neighbor));
    }

    /// The daemon.
    pub fn process(&self) -> &Process {
        &self.process
    }
}
