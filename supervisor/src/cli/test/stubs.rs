//! The answers that a test has prepared for fetches, and the record of the fetches made.

use bytes::Bytes;
use parking_lot::Mutex;
use rex_engine::effects::fetch::Interceptor;
use rex_protocol::{Head, HttpRequest};
use std::sync::OnceLock;

#[derive(Default)]
pub(super) struct Stubs {
    stubs: Mutex<Vec<Stub>>,
    fetched: Mutex<Vec<HttpRequest>>,
    /// The first URL that no stub matched.
    missed: OnceLock<String>,
}

struct Stub {
    prefix: String,
    head: Head,
    body: Bytes,
}

impl Stubs {
    /// Replaces any stub with the same prefix.
    pub(super) fn add(&self, prefix: String, head: Head, body: Bytes) {
        let mut stubs = self.stubs.lock();
        stubs.retain(|stub| stub.prefix != prefix);
        stubs.push(Stub { prefix, head, body });
    }

    /// Every fetch so far, stubbed or not, in order.
    pub(super) fn fetched(&self) -> Vec<HttpRequest> {
        self.fetched.lock().clone()
    }

    /// Fails once a fetch has had no stub. The script that made it only saw a fetch that failed.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let Some(url) = self.missed.get() else { return Ok(()) };
        anyhow::bail!(
            "no stub matches {url}, and a test can't reach the network; call stub() first"
        )
    }
}

impl Interceptor for Stubs {
    /// The stub with the longest matching prefix answers.
    fn intercept(&self, request: &HttpRequest) -> Option<(Head, Bytes)> {
        self.fetched.lock().push(request.clone());
        let stubs = self.stubs.lock();
        let matching = stubs.iter().filter(|stub| request.url.starts_with(&stub.prefix));
        let Some(stub) = matching.max_by_key(|stub| stub.prefix.len()) else {
            self.missed.get_or_init(|| request.url.clone());
            return None;
        };
        Some((stub.head.clone(), stub.body.clone()))
    }
}
