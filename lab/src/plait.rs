//! The router under test.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Output};
use std::time::Duration;

use serde_json::Value;

use crate::must::Must;
use crate::node::words;
use crate::wait::poll;
use crate::{Node, PATIENCE, Process};

/// A `plait run` in a node.
pub struct Plait {
    node: Node,
    /// A command that runs the router, such as `env` with its arguments.
    wrapper: Vec<String>,
    binary: PathBuf,
    config: PathBuf,
    socket: PathBuf,
    process: Process,
}

impl Plait {
    /// Starts the binary with this configuration, and waits until it answers.
    #[track_caller]
    pub fn start(node: &Node, binary: impl AsRef<Path>, config: &str) -> Self {
        let plait = Self::spawn(node, binary, config);
        plait.wait_until_ready();
        plait
    }

    /// Starts it without waiting: for several at once, or for a start that must fail.
    #[track_caller]
    pub fn spawn(node: &Node, binary: impl AsRef<Path>, text: &str) -> Self {
        Self::spawn_through(node, "", binary, text)
    }

    /// The same through a command, given as words, that executes its further arguments.
    #[track_caller]
    pub fn spawn_through(node: &Node, wrapper: &str, binary: impl AsRef<Path>, text: &str) -> Self {
        Self::spawn_at(node, wrapper, binary.as_ref(), text, node.new_path("toml"))
    }

    /// The same with files that have just the node's name, for people to find.
    #[track_caller]
    pub fn spawn_named(node: &Node, binary: &Path, text: &str) -> Self {
        let config = node.lab().directory.join(format!("{}.toml", node.name()));
        Self::spawn_at(node, "", binary, text, config)
    }

    #[track_caller]
    fn spawn_at(node: &Node, wrapper: &str, binary: &Path, text: &str, config: PathBuf) -> Self {
        let wrapper: Vec<_> = words(wrapper).into_iter().map(String::from).collect();
        let (binary, socket) = (binary.to_owned(), config.with_extension("sock"));
        fs::write(&config, text).must("write a configuration");
        let process = run(node, &wrapper, &binary, &config, &socket);
        Self { node: node.clone(), wrapper, binary, config, socket, process }
    }

    /// Waits until `show interfaces` answers.
    #[track_caller]
    pub fn wait_until_ready(&self) {
        self.process.wait_until_ready(|| self.client("show interfaces --json").status.success());
    }

    /// Runs a client command, given as words, against this instance.
    #[track_caller]
    pub fn client(&self, command: &str) -> Output {
        self.node.try_run(&self.binary, &self.arguments(command))
    }

    /// What one that must succeed prints.
    #[track_caller]
    pub fn printed(&self, command: &str) -> String {
        let Output { status, stdout, stderr } = self.client(command);
        let task = format!("{command} on {}", self.node.name());
        assert!(status.success(), "cannot {task}: {}", String::from_utf8_lossy(&stderr).trim_end());
        String::from_utf8(stdout).must(task)
    }

    /// Starts one that goes on running.
    #[track_caller]
    pub fn spawn_client(&self, command: &str) -> Process {
        self.node.spawn(&self.binary, &self.arguments(command))
    }

    fn arguments<'a>(&'a self, command: &'a str) -> Vec<&'a OsStr> {
        let socket = [OsStr::new("--socket"), self.socket.as_os_str()];
        words(command).into_iter().map(OsStr::new).chain(socket).collect()
    }

    /// Its control socket.
    pub fn socket_path(&self) -> &Path {
        &self.socket
    }

    /// The answer to `plait show WHAT --json`.
    #[track_caller]
    pub fn show(&self, what: &str) -> Value {
        let command = format!("show {what} --json");
        serde_json::from_str(&self.printed(&command)).must(command)
    }

    /// The counter `GROUP/NAME`.
    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        counter_in(&self.show("counters"), name)
    }

    /// Waits until that has at least this value.
    #[track_caller]
    pub fn wait_for_counter(&self, name: &str, least: u64) {
        self.wait_until_shown("counters", |counters| counter_in(counters, name) >= least);
    }

    /// Waits until `show WHAT` meets the condition. A failure quotes the last answer.
    #[track_caller]
    pub fn wait_until_shown(&self, what: &str, mut condition: impl FnMut(&Value) -> bool) -> Value {
        let mut answer = Value::Null;
        let met = poll(PATIENCE, || {
            answer = self.show(what);
            condition(&answer).then_some(())
        });
        assert!(met.is_some(), "waited in vain: {} shows {what} as {answer:#}", self.node.name());
        answer
    }

    /// Sends SIGTERM and waits for the end.
    #[track_caller]
    pub fn stop(&self) -> ExitStatus {
        self.process.stop()
    }

    /// Sends SIGKILL and waits for the end.
    pub fn kill(&self) {
        self.process.kill();
    }

    /// Stops it if it still runs, starts it with the same files, and waits until it answers.
    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.process = run(&self.node, &self.wrapper, &self.binary, &self.config, &self.socket);
        self.wait_until_ready();
    }

    /// Rewrites its configuration, and runs `plait reload` with these further words.
    #[track_caller]
    pub fn try_reload(&self, text: &str, words: &str) -> Output {
        fs::write(&self.config, text).must("write a configuration");
        self.client(&format!("reload {words}"))
    }

    /// The same, which must succeed. Returns what it has printed.
    #[track_caller]
    pub fn reload(&self, text: &str) -> String {
        let Output { status, stdout, stderr } = self.try_reload(text, "");
        assert!(
            status.success(),
            "cannot reload {}: {}",
            self.node.name(),
            String::from_utf8_lossy(&stderr)
        );
        String::from_utf8_lossy(&stdout).into()
    }

    /// What it has logged since its last start.
    pub fn log(&self) -> String {
        self.process.log()
    }

    /// The processor time that it has used since its last start.
    #[track_caller]
    pub fn cpu_time(&self) -> Duration {
        self.process.cpu_time()
    }

    /// The process of its last start.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// The node that it runs in.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// Its configuration file, which may be rewritten before a restart.
    pub fn config_path(&self) -> &Path {
        &self.config
    }
}

/// The rows of one section of an answer. A section that is missing has none.
pub fn rows<'a>(shown: &'a Value, section: &str) -> &'a [Value] {
    shown[section].as_array().map_or(&[], Vec::as_slice)
}

#[track_caller]
fn counter_in(counters: &Value, name: &str) -> u64 {
    let value = counters.pointer(&format!("/{name}")).and_then(Value::as_u64);
    value.unwrap_or_else(|| panic!("there is no counter {name}"))
}

#[track_caller]
fn run(node: &Node, wrapper: &[String], binary: &Path, config: &Path, socket: &Path) -> Process {
    let word = OsStr::new;
    let mut all: Vec<&OsStr> = wrapper.iter().map(OsStr::new).collect();
    all.extend([binary.as_os_str(), word("run"), word("--config"), config.as_os_str()]);
    all.extend([word("--socket"), socket.as_os_str()]);
    node.spawn(all[0], &all[1..])
}
