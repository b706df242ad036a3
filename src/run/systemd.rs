//! What a service manager is told, if one has started us (`sd_notify(3)`).

use std::sync::Once;

use sd_notify::NotifyState;

pub fn notify(news: &[NotifyState<'_>]) {
    static COMPLAINT: Once = Once::new();
    if let Err(error) = sd_notify::notify(news) {
        COMPLAINT.call_once(|| tracing::warn!(%error, "cannot reach the service manager"));
    }
}
