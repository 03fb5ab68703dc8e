//! Reloads each site when its files change or when asked. Broken code never replaces good code.

mod changes;
mod first_read;
mod folder_watches;
mod half_saved;
mod inbox;
mod report;
mod site_reloader;
mod watcher;

pub(crate) use first_read::read_when_complete;
pub(crate) use watcher::WatchList;

use crate::site::Site;
use crate::site::server::Server;
use changes::Changes;
use futures_util::future::join_all;
use rex_project::BlobPlace;
use rex_store::Location;
use site_reloader::{ReloadRequest, SiteReloader};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use watcher::Watcher;

/// How long a requested reload waits for the last worker to roll. The code is live by then.
const ROLL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Reloader {
    server: Arc<Server>,
    requests: Vec<mpsc::UnboundedSender<ReloadRequest>>,
}

impl Reloader {
    /// `watched` has, for each site, what its first release was read from. Blocks.
    pub(crate) fn start(server: Arc<Server>, watched: Vec<WatchList>) -> anyhow::Result<Self> {
        let changes: Vec<Arc<Changes>> = server.sites.iter().map(|_| Arc::default()).collect();
        let reported = changes.clone();
        let sites = server.clone();
        let watcher = Watcher::start(changes.len(), own_files(&server), move |index, change| {
            sites.sites[index].release().services.files.changed();
            reported[index].note(change);
        })?;
        let mut requests = Vec::new();
        for (index, (changes, watched)) in changes.into_iter().zip(watched).enumerate() {
            let site_reloader =
                SiteReloader { server: server.clone(), index, changes, watcher: watcher.clone() };
            site_reloader.watch(watched);
            let (sender, receiver) = mpsc::unbounded_channel();
            requests.push(sender);
            tokio::spawn(Arc::new(site_reloader).run(receiver));
        }
        Ok(Self { server, requests })
    }

    /// Rolls every site's workers, changed or not, and returns when that is done.
    pub(crate) async fn reload(&self) -> Result<(), String> {
        let reload_one = async |(site, requests): (&Site, &mpsc::UnboundedSender<_>)| {
            let (sender, outcome) = oneshot::channel();
            requests.send(sender).ok();
            outcome.await.unwrap_or_else(|_| Err("the server is stopping".to_owned()))?;
            tokio::time::timeout(ROLL_TIMEOUT, site.engine.pool.at_full_size()).await.ok();
            Ok(())
        };
        let outcomes = join_all(self.server.sites.iter().zip(&self.requests).map(reload_one)).await;
        let errors: Vec<String> = outcomes.into_iter().filter_map(Result::err).collect();
        if errors.is_empty() { Ok(()) } else { Err(errors.join("\n")) }
    }
}

/// The files that this process writes, which may well lie in a watched folder.
fn own_files(server: &Server) -> Vec<PathBuf> {
    let databases =
        server.sites.iter().filter_map(|site| match &crate::site::location(&site.source.db) {
            Location::Sqlite(path) => Some(path.clone()),
            Location::Memory | Location::Postgres { .. } | Location::Redis { .. } => None,
        });
    let logs = ["/proc/self/fd/1", "/proc/self/fd/2"].into_iter().flat_map(std::fs::read_link);
    let blobs = server.sites.iter().filter_map(|site| match site.release().project.blob_place() {
        Ok(BlobPlace::Folder(path)) => Some(path),
        _ => None,
    });
    databases.chain(blobs).chain(logs).collect()
}
