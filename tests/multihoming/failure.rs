//! What can befall the first PE of a network.

use plait_lab::Signal;
use plait_lab::peers::Lag;

use crate::topology::{Network, vtep, wait_for_segment};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    /// Its link to the CE is cut.
    Link,
    /// Its link to the core is cut.
    Core,
    /// It is killed, and its links go down.
    Machine,
    /// It is killed, and its links stay up.
    Process,
}

impl Failure {
    pub const ALL: [Self; 4] = [Self::Link, Self::Core, Self::Machine, Self::Process];

    /// Nothing tells a CE with a static LAG that no one listens behind a carrier.
    pub fn is_hidden_from(self, lag: Lag) -> bool {
        self == Self::Process && lag == Lag::Static
    }

    /// Brings it about, and waits until the second PE has taken over.
    #[track_caller]
    pub fn cause(self, network: &Network) {
        let (link, uplink) = (&network.ce.links[0], &network.core.uplinks[0]);
        match self {
            Self::Link => link.near.cut(),
            Self::Core => uplink.far.cut(),
            Self::Machine => {
                network.pes[0].process().signal(Signal::SIGKILL);
                link.far.cut();
                uplink.near.cut();
            }
            Self::Process => network.pes[0].kill(),
        }
        wait_for_segment(&network.pes[1], "es1", |segment| {
            segment["state"] == "up" && segment["forwarders"][0]["df"] == vtep(1)
        });
        network.wait_until_remote_uses(&[1]);
    }

    /// Ends it, and waits until the first PE is the DF again.
    #[track_caller]
    pub fn repair(self, network: &mut Network) {
        match self {
            Self::Link => network.ce.links[0].near.restore(),
            Self::Core => network.core.uplinks[0].far.restore(),
            Self::Machine | Self::Process => network.pes[0].restart(),
        }
        network.wait_until_settled(0);
    }
}
