//! Opens the Redis backend, and hands each call to the part that makes it.

use super::client::Client;
use super::connections::{Request, first};
use super::events::Subscription;
use super::failure::Failure;
use super::node::info_field;
use super::reads::Reads;
use super::server::{Server, eviction_policy};
use super::{index, sentinels, sweep};
use crate::background::Background;
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::listeners::Listeners;
use crate::options::{Options, Use};
use rex_config::{RedisMode, RedisTls, RedisUrl};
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
        url: &RedisUrl,
        prefix: &str,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        let server = Arc::new(Server::new(url, prefix, options)?);
        let client = Arc::new(Client::new(server.clone()));
        if let Err(failure) = client.local().link.connections(None).await
            && failure.is_lasting()
        {
            return Err(StoreError::Refused(server.error(failure).to_string()));
        }
        let watcher = match url.mode() {
            RedisMode::Sentinel(service) => {
                let work = sentinels::watch(server.clone(), service.clone());
                Some(Background::start("db-sentinels", work).map_err(StoreError::thread_failed)?)
            }
            RedisMode::Single | RedisMode::Cluster => None,
        };
        if options.used_by == Use::Server {
            sweep::start(&client).await;
        }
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
        let mut warn = |text: &str| warnings.push(format!("{url}: {text}"));
        if url.tls() == RedisTls::Insecure {
            warn(
                "with #insecure the server's certificate is not checked, so anyone on the way \
                 can pose as Redis",
            );
        }
        let info = match self.info().await {
            Ok(info) => info,
            // An ACL or a provider may forbid the question.
            Err(Failure::Rejected { .. }) => String::new(),
            Err(failure) => {
                // A server that speaks TLS hangs up on anything else, and one that doesn't is silent.
                let advice = match (&failure, url.tls()) {
                    (Failure::Broken(_), RedisTls::Off) => "; if it speaks TLS, write rediss://",
                    (Failure::Broken(_), _) => "; it may want [db] tls_cert and tls_key",
                    _ => "",
                };
                let error = self.server.error(failure);
                warnings.push(format!("db.* calls get 503 for now: {error}{advice}"));
                return warnings;
            }
        };
        if let Some(policy) = eviction_policy(&info).filter(|_| !options.allow_eviction) {
            warn(&format!(
                "maxmemory-policy is {policy}, so a full Redis will drop keys early; set it to \
                 noeviction"
            ));
        }
        let replicas = info_field(&info, "connected_slaves").and_then(|it| it.parse::<u32>().ok());
        if let Some(replicas) = replicas.filter(|replicas| *replicas < options.replicas) {
            warn(&format!(
                "writes get 503 for now, since it has {replicas} replicas and [db] replicas is {}",
                options.replicas
            ));
        }
        if options.replicas == 0 && !self.server.is_single() {
            warn("with [db] replicas = 0, a failover can lose writes that were acknowledged");
        } else if options.replicas == 0 && info_field(&info, "aof_enabled") == Some("0") {
            warn("a crash of Redis loses the writes since its last snapshot; set appendonly yes");
        }
        warnings
    }

    /// Asks once, without waiting out an outage.
    async fn info(&self) -> Result<String, Failure> {
        let connections = self.client.local().link.connections(None).await?;
        first(connections.send(&Request::info("default")).await?)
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
