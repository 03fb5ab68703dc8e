//! What the pages that are open in a browser under `--dev` need to know: whether their site has
//! changed since they were loaded, and whether the change went live.

use parking_lot::Mutex;
use rex_engine::entropy::RequestId;
use serde::Serialize;
use std::collections::HashMap;
use tokio::sync::watch;

/// The state of a site's files after one save.
#[derive(Clone, Serialize)]
pub(crate) struct Revision {
    /// Random, so that a restarted server has another.
    pub(crate) id: String,
    /// Why the save did not go live.
    pub(crate) error: Option<String>,
}

impl Revision {
    fn new(error: Option<String>) -> Self {
        Self { id: RequestId::random().to_string(), error }
    }
}

/// By the site's name.
#[derive(Default)]
pub(crate) struct DevClients(Mutex<HashMap<String, watch::Sender<Revision>>>);

impl DevClients {
    /// Call it after each change to the site's files. The same error again is no news.
    pub(crate) fn report(&self, site: &str, error: Option<String>) {
        let sender = self.sender(site);
        let is_news = error.is_none() || error != sender.borrow().error;
        if is_news {
            sender.send_replace(Revision::new(error));
        }
    }

    pub(crate) fn revisions(&self, site: &str) -> watch::Receiver<Revision> {
        self.sender(site).subscribe()
    }

    fn sender(&self, site: &str) -> watch::Sender<Revision> {
        let first = || watch::Sender::new(Revision::new(None));
        self.0.lock().entry(site.to_owned()).or_insert_with(first).clone()
    }
}
