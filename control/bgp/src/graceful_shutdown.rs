//! Graceful shutdown (RFC 8326): a route with this community loses to every route without.

use std::sync::Arc;

use plait_config::Community;

use crate::Attributes;

impl Attributes {
    /// Whether the route has the GRACEFUL_SHUTDOWN community.
    pub fn is_shutting_down(&self) -> bool {
        self.plain_communities().any(|it| it == Community::GRACEFUL_SHUTDOWN)
    }
}

/// A route as we send it while we drain. The preference serves an internal neighbour that does not
/// know the community.
pub(crate) fn marked(attributes: &Attributes) -> Attributes {
    let mut marked = Attributes { local_pref: Some(0), ..attributes.clone() };
    if !attributes.is_shutting_down() {
        let mark = [Community::GRACEFUL_SHUTDOWN];
        marked.set_plain_communities(attributes.plain_communities().chain(mark));
    }
    marked
}

/// A received route as we keep it.
pub(crate) fn honoured(mut attributes: Arc<Attributes>) -> Arc<Attributes> {
    if attributes.is_shutting_down() {
        Arc::make_mut(&mut attributes).local_pref = Some(0);
    }
    attributes
}
