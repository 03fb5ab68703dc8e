//! Starts the server's sites.

use super::descriptors::{self, DescriptorShares};
use crate::site::reload::{WatchList, read_when_complete};
use crate::site::{Site, Warnings};
use anyhow::Context;
use rex_config::Config;
use rex_engine::budget::Budget;
use rex_engine::pool::Spawner;
use rex_engine::spans::{Exporter, Settings};
use rex_project::SiteSource;
use std::time::Duration;

/// How long the other workers have to start once the first has proved the code.
const WORKERS_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct StartedSites {
    pub(super) sites: Vec<Site>,
    /// One for each site.
    pub(super) watch_lists: Vec<WatchList>,
    /// What the limit on open files leaves room for.
    pub(super) max_connections: usize,
}

/// Returns when every worker is ready.
pub(super) async fn start(
    config: &Config,
    sources: Vec<SiteSource>,
    spawner: &Spawner,
    threads: usize,
) -> anyhow::Result<StartedSites> {
    let mut releases = Vec::new();
    for source in &sources {
        releases.push(naming_site(source.name(), read_when_complete(source).await)?);
    }
    let watch_lists = releases.iter().map(WatchList::of).collect();
    let workers = releases.iter().map(|pending| pending.project.config.workers.count).sum();
    let reserved = descriptors::reserved(sources.len(), threads, workers);
    let descriptors = DescriptorShares::of_this_process(config.server.max_connections, reserved);
    let budget = Budget::for_server(config, descriptors.requests, sources.len());

    let (settings, warnings) = Settings::read(rex_system::environment());
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if let Some(settings) = settings {
        Exporter::start(settings, budget.share());
    }

    let mut sites = Vec::new();
    for (source, pending) in sources.into_iter().zip(releases) {
        let name = source.name().to_owned();
        let started =
            Site::start_with(budget.share(), Warnings::Heeded, source, pending, spawner.clone())
                .await;
        sites.push(naming_site(&name, started)?);
    }
    for site in &sites {
        let all_ready =
            tokio::time::timeout(WORKERS_TIMEOUT, site.engine.pool.at_full_size()).await;
        all_ready.ok().context("not all workers could be started; the log says why")?;
        log_ready(site);
    }
    Ok(StartedSites { sites, watch_lists, max_connections: descriptors.connections })
}

fn naming_site<T>(name: &str, result: anyhow::Result<T>) -> anyhow::Result<T> {
    if name.is_empty() { result } else { result.with_context(|| format!("site {name:?}")) }
}

fn log_ready(site: &Site) {
    let on = |layer| if layer { "on" } else { "off" };
    tracing::info!(
        site = site.engine.name,
        routes = %site.release().project.routes_folder().display(),
        scripts = site.release().generation.setup.scripts.len(),
        workers = site.first_config.workers.count,
        seccomp = on(site.sandbox.seccomp),
        landlock = on(site.sandbox.landlock),
        db = %crate::site::location(&site.source.db),
        "ready",
    );
    if let Some(warning) = site.source.database_warning() {
        tracing::warn!(site = site.engine.name, "{warning}");
    }
}
