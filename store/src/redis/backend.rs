//! Opens the Redis backend, and hands each call to the part that makes it.

use super::background::Background;
use super::client::Client;
use super::events::Subscription;
use super::failure::Failure;
use super::reads::Reads;
use super::server::Server;
use super::session::{Request, info_field};
use super::url::{Mode, Tls};
use super::{index, sentinels};
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::listeners::Listeners;
use crate::options::Options;
use std::sync::Arc;
use std::time::Instant;

pub(crate) struct Redis {
    server: Arc<Server>,
    client: Arc<Client>,
    pub(crate) reads: Reads,
    subscription: Subscription,
    _sentinel_watcher: Option<Background>,
}

impl Redis {
    pub(crate) async fn open(
        url: &str,
        prefix: &str,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        let server = Arc::new(Server::new(url, prefix, options)?);
        let client = Arc::new(Client::new(server.clone()));
        if let Err(failure) = client.local().link.session(None).await
            && failure.is_lasting()
        {
            return Err(StoreError::Refused(server.error(failure).to_string()));
        }
        let watcher = match &server.url.mode {
            Mode::Sentinel(service) => {
                let work = sentinels::watch(server.clone(), service.clone());
                Some(Background::start("db-sentinels", work).map_err(StoreError::thread_failed)?)
            }
            Mode::Single | Mode::Cluster => None,
        };
        Ok(Self {
            reads: Reads::new(client.clone()),
            subscription: Subscription::new(server.clone(), listeners),
            server,
            client,
            _sentinel_watcher: watcher,
        })
    }

    pub(crate) async fn warnings(&self) -> Vec<String> {
        let Server { url, options, .. } = &*self.server;
        let mut warnings = Vec::new();
        let mut warn = |text: &str| warnings.push(format!("{}: {text}", url.label));
        if url.tls == Tls::Insecure {
            warn(
                "with #insecure the server's certificate is not checked, so anyone on the way \
                 can pose as Redis",
            );
        }
        if url.mode != Mode::Single && options.replicas == 0 {
            warn("with [db] replicas = 0, a failover can lose writes that were acknowledged");
        }
        match self.eviction_policy().await {
            Ok(Some(policy)) if policy != "noeviction" => warn(&format!(
                "maxmemory-policy is {policy}, so a full Redis will drop the site's keys; set it \
                 to noeviction"
            )),
            // An ACL or a provider may forbid the question.
            Ok(_) | Err(Failure::Rejected { .. }) => {}
            Err(failure) => {
                warnings
                    .push(format!("db.* calls get 503 for now: {}", self.server.error(failure)));
            }
        }
        warnings
    }

    /// Asks once, without waiting out an outage.
    async fn eviction_policy(&self) -> Result<Option<String>, Failure> {
        let session = self.client.local().link.session(None).await?;
        info_field(session.send(&Request::info("memory")).await?, "maxmemory_policy")
    }

    pub(crate) async fn apply(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        self.client.local().writer.apply(batch).await
    }

    pub(crate) async fn listen(&self) -> Result<(), StoreError> {
        self.subscription.until_active().await.map_err(|failure| self.server.error(failure))
    }

    pub(crate) fn outage_since(&self, start: Instant) -> Option<StoreError> {
        self.server.outage_since(start)
    }

    /// Starts the subscription without waiting for it.
    pub(crate) fn subscribe(&self) {
        if let Err(failure) = self.subscription.start() {
            tracing::warn!("cannot subscribe: {}", self.server.error(failure));
        }
    }

    pub(crate) async fn reindex(&self) -> Result<u64, StoreError> {
        index::rebuild(&self.client).await.map_err(|failure| self.server.error(failure))
    }
}
