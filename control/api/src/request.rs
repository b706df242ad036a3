//! What a client can ask.

use serde::{Deserialize, Serialize};

use crate::{Clear, Show};

/// A request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Report on a topic.
    Show(#[serde(deserialize_with = "Show::read")] Show),
    /// Forget or restart something.
    Clear(Clear),
    /// Tell where the packets for an address go, and why.
    Explain(crate::Question),
    /// Follow the next packets that come in.
    Trace(crate::Selection),
    /// Copy frames.
    Capture(crate::Capture),
    /// Start moving traffic away, and report on that at once.
    Drain,
    /// Start bringing it back, and report on that at once.
    Undrain,
    /// Read the configuration file again.
    Reload {
        /// Whether only to tell what that would do.
        #[serde(default)]
        dry_run: bool,
    },
}
