//! How the admin listener asks for an upgrade.

use tokio::sync::{mpsc, oneshot};

/// Takes the new supervisor's pid, or why there is none.
pub(crate) type UpgradeRequest = oneshot::Sender<Result<u32, String>>;

#[derive(Clone)]
pub(crate) struct Upgrader(mpsc::Sender<UpgradeRequest>);

impl Upgrader {
    pub(crate) fn new() -> (Self, mpsc::Receiver<UpgradeRequest>) {
        let (sender, requests) = mpsc::channel(1);
        (Self(sender), requests)
    }

    /// Returns once the new supervisor serves, with its pid.
    pub(crate) async fn upgrade(&self) -> Result<u32, String> {
        let (request, outcome) = oneshot::channel();
        self.0.send(request).await.ok();
        outcome.await.unwrap_or_else(|_| Err("this supervisor is stopping".to_owned()))
    }
}
