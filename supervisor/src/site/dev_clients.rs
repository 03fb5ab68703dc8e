//! The pages that are open in a browser under `--dev`, and the events that tell them to refresh.

use rex_engine::effects::{Hub, Subscription};
use std::sync::Arc;

const CHANNEL: &str = "changes";

#[derive(Default)]
pub(crate) struct DevClients(Arc<Hub>);

impl DevClients {
    pub(crate) fn refresh(&self) {
        self.0.deliver(CHANNEL, r#"{"error":null}"#);
    }

    /// The old code still serves, so a refresh would hide the mistake.
    pub(crate) fn show_error(&self, error: &str) {
        self.0.deliver(CHANNEL, &serde_json::json!({ "error": error }).to_string());
    }

    pub(crate) fn close(&self) {
        self.0.close();
    }

    pub(crate) fn subscribe(&self) -> Subscription {
        self.0.subscribe(CHANNEL.into())
    }
}
