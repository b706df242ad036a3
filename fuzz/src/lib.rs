//! Feeds a whole router, engine and pipeline, with a fuzzer's bytes.
//!
//! Each input meets a router that has sessions, routes and neighbours, so a parser's result
//! goes on into the state behind it. A [`Run`] panics when the router does, and when it breaks a
//! rule of [`router`] or [`sessions`].

mod frames;
mod mend;
mod requests;
mod router;
mod script;
mod seeds;
mod sessions;
#[cfg(test)]
mod tests;

use std::time::Duration;

use plait_api::Request;
use plait_config::Config;

use crate::frames::Protocol;
use crate::router::{Router, Underlay};
use crate::script::Step;

/// What is fuzzed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Messages on four BGP sessions.
    Bgp,
    /// Any frames, on any port.
    Packets,
    /// LACPDUs and markers.
    Lacp,
    /// ARP and neighbour discovery.
    Neighbors,
    /// IGMP and MLD.
    Multicast,
    /// BFD.
    Bfd,
    /// Requests on the control socket.
    Api,
    /// The configuration file, and a reload to it.
    Config,
}

impl Target {
    /// Each one, with its name.
    pub const ALL: [(&str, Self); 8] = [
        ("bgp", Self::Bgp),
        ("packets", Self::Packets),
        ("lacp", Self::Lacp),
        ("neighbors", Self::Neighbors),
        ("multicast", Self::Multicast),
        ("bfd", Self::Bfd),
        ("api", Self::Api),
        ("config", Self::Config),
    ];

    fn takes(self, step: &Step<'_>) -> bool {
        let only = match self {
            Self::Lacp => Protocol::Lacp,
            Self::Neighbors => Protocol::Neighbors,
            Self::Multicast => Protocol::Multicast,
            Self::Bfd => Protocol::Bfd,
            _ => return true,
        };
        Protocol::of(step.body) == Some(only)
    }
}

/// Runs a target's inputs. Starting a router costs as much as a hundred of them, so they share one,
/// and a fault may need all that it has had.
pub struct Run {
    target: Target,
    /// By underlay.
    routers: [Option<Router>; 2],
    inputs: usize,
}

impl Run {
    /// With routers that have had no input.
    pub fn new(target: Target) -> Self {
        Self { target, routers: [None, None], inputs: 0 }
    }

    /// How many inputs it has had.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// Runs one input.
    pub fn feed(&mut self, input: &[u8]) {
        self.inputs += 1;
        match self.target {
            Target::Config => match Config::parse("fuzz.toml", input) {
                Ok(config) => {
                    let mut router = seeds::prepared(Underlay::BOTH[self.inputs % 2]);
                    router.change_to(config);
                    router.wait(Duration::from_secs(4));
                    router.inspect();
                }
                Err(mistakes) => assert!(!mistakes.to_string().is_empty()),
            },
            Target::Api => {
                if let Ok(request) = serde_json::from_slice::<Request>(input) {
                    self.router(Underlay::V4).ask(&request);
                }
            }
            _ => self.play(input),
        }
    }

    fn router(&mut self, underlay: Underlay) -> &mut Router {
        self.routers[underlay as usize].get_or_insert_with(|| seeds::prepared(underlay))
    }

    fn play(&mut self, input: &[u8]) {
        let (target, inspects) = (self.target, self.inputs.is_multiple_of(16));
        let (underlay, steps) = script::read(input);
        let router = self.router(underlay);
        for step in steps.filter(|step| target.takes(step)) {
            if target == Target::Bgp {
                router.hear(&step)
            } else {
                router.receive(&step)
            }
            router.wait(step.pause());
        }
        if inspects {
            router.inspect();
        }
        router.recover();
    }
}
