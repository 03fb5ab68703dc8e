//! All the sites of one process, and what they share.

use crate::front::{Browsers, Certificates};
use crate::pool::PoolStatus;
use crate::site::Site;
use rex_config::{Config, Domains};
use std::sync::Arc;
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
    pub(crate) browsers: Option<Browsers>,
    /// Connections, and requests that have outlasted theirs. Shutdown waits for them.
    pub(crate) tasks: TaskTracker,
    pub(crate) stopping: CancellationToken,
}

impl Server {
    pub(crate) fn new(config: Config, sites: Vec<Site>) -> Self {
        Self {
            domains: (!config.sites.is_empty()).then(|| Domains::new(&config.sites)),
            config,
            sites,
            certificates: None,
            browsers: None,
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        }
    }

    pub(crate) fn site_for<'a>(&self, host: impl FnOnce() -> &'a str) -> Option<&Site> {
        match &self.domains {
            None => self.sites.first(),
            Some(domains) => self.sites.get(domains.site(host())?),
        }
    }

    pub(crate) fn status(&self) -> PoolStatus {
        let mut total = PoolStatus::default();
        self.sites.iter().for_each(|site| total.absorb(&site.pool.status()));
        total
    }

    /// Takes no more connections, and returns when the requests under way are done.
    pub(crate) async fn drain(&self) {
        self.stopping.cancel();
        self.sites.iter().for_each(|site| site.release().effects.hub.close());
        self.browsers.iter().for_each(Browsers::close);
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub(crate) async fn close(&self) {
        futures_util::future::join_all(self.sites.iter().map(Site::close)).await;
    }
}
