//! All the sites of one process, and what they share.

use super::served::Site;
use crate::site::dev_clients::DevClients;
use crate::site::tls::Certificates;
use rex_config::{Config, Domains};
use rex_engine::failure::{ErrorCode, Failure};
use rex_engine::pool::PoolStatus;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) struct Server {
    /// The root project's settings at start-up.
    pub(crate) config: Config,
    pub(crate) sites: Vec<Site>,
    /// `None` when the one site takes every host.
    domains: Option<Domains>,
    pub(crate) certificates: Option<Arc<Certificates>>,
    /// Present under `--dev`.
    pub(crate) dev_clients: Option<DevClients>,
    /// Connections, and requests that have outlasted theirs. Shutdown waits for them.
    pub(crate) tasks: TaskTracker,
    /// Fires at a shutdown, and when a successor has taken over.
    pub(crate) stopping: CancellationToken,
    replaced: AtomicBool,
}

impl Server {
    pub(crate) fn new(config: Config, sites: Vec<Site>) -> Self {
        Self {
            domains: (!config.sites.is_empty()).then(|| Domains::new(&config.sites)),
            config,
            sites,
            certificates: None,
            dev_clients: None,
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            replaced: AtomicBool::new(false),
        }
    }

    pub(crate) fn site_for<'a>(&self, host: impl FnOnce() -> &'a str) -> Option<&Site> {
        match &self.domains {
            None => self.sites.first(),
            Some(domains) => self.sites.get(domains.site(host())?),
        }
    }

    /// For a listener on loopback that shows errors and source. Any web page can reach one, by
    /// making a name of its own resolve to 127.0.0.1, but it must then ask by that name.
    pub(crate) fn check_loopback_host(&self, host: &str) -> Result<(), Failure> {
        let name = rex_config::without_port(host).trim_end_matches('.').to_ascii_lowercase();
        let is_safe = name.is_empty()
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.rsplit('.').next() == Some("localhost")
            || self.domains.as_ref().is_some_and(|it| it.site_that_lists(host).is_some());
        is_safe.then_some(()).ok_or_else(|| {
            ErrorCode::Forbidden.because(format!(
                "the host {host:?} is not an address, localhost, a name below localhost, or one \
                 of the sites' domains"
            ))
        })
    }

    pub(crate) fn status(&self) -> PoolStatus {
        let mut total = PoolStatus::default();
        for site in &self.sites {
            total.absorb(&site.engine.pool.status());
        }
        total
    }

    pub(crate) fn mark_replaced(&self) {
        self.replaced.store(true, Ordering::Release);
    }

    /// Whether the service is ending, and not just this process after an upgrade.
    pub(crate) fn is_shutting_down(&self) -> bool {
        self.stopping.is_cancelled() && !self.replaced.load(Ordering::Acquire)
    }

    /// Closes subscribers and sockets, and returns when the connections and jobs have ended.
    pub(crate) async fn drain(&self) {
        self.stopping.cancel();
        for site in &self.sites {
            site.release().services.hub.close();
        }
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub(crate) async fn close(&self) {
        futures_util::future::join_all(self.sites.iter().map(|site| site.engine.close())).await;
    }
}
