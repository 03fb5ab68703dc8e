//! Reloads each site when its files change or when asked. Broken code never replaces good code.

mod changes;
mod keeper;
mod watcher;

pub(crate) use watcher::Watched;

use crate::server::Server;
use crate::site::Site;
use changes::Changes;
use futures_util::future::join_all;
use keeper::Keeper;
use rex_store::Location;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use watcher::Watcher;

/// How long a requested reload waits for the last worker to roll. The code is live by then.
const ROLL_PATIENCE: Duration = Duration::from_secs(10);

type Verdict = Result<(), String>;

#[derive(Clone)]
pub(crate) struct Reloader {
    server: Arc<Server>,
    requests: Vec<mpsc::UnboundedSender<oneshot::Sender<Verdict>>>,
}

impl Reloader {
    /// `watched` has, for each site, what its first draft was read from. Blocks.
    pub(crate) fn start(server: Arc<Server>, watched: Vec<Watched>) -> anyhow::Result<Self> {
        let changes: Vec<Arc<Changes>> = server.sites.iter().map(|_| Arc::default()).collect();
        let (reported, sites) = (changes.clone(), server.clone());
        let watcher =
            Arc::new(Watcher::start(changes.len(), own_files(&server), move |index, change| {
                sites.sites[index].release().effects.files.changed();
                reported[index].note(change);
            })?);
        let mut requests = Vec::new();
        for (index, (changes, watched)) in changes.into_iter().zip(watched).enumerate() {
            let keeper =
                Keeper { server: server.clone(), index, changes, watcher: watcher.clone() };
            keeper.follow(watched);
            let (sender, receiver) = mpsc::unbounded_channel();
            requests.push(sender);
            tokio::spawn(Arc::new(keeper).run(receiver));
        }
        Ok(Self { server, requests })
    }

    /// Rolls every site's workers, changed or not, and returns when that is done.
    pub(crate) async fn reload(&self) -> Verdict {
        let reload_one = async |(site, requests): (&Site, &mpsc::UnboundedSender<_>)| {
            let (sender, verdict) = oneshot::channel();
            requests.send(sender).ok();
            verdict.await.unwrap_or_else(|_| Err("the server is stopping".to_owned()))?;
            tokio::time::timeout(ROLL_PATIENCE, site.pool.fully_staffed()).await.ok();
            Ok(())
        };
        let verdicts = join_all(self.server.sites.iter().zip(&self.requests).map(reload_one)).await;
        let errors: Vec<String> = verdicts.into_iter().filter_map(Result::err).collect();
        if errors.is_empty() { Ok(()) } else { Err(errors.join("\n")) }
    }
}

/// The files that this process writes, which may well lie in a watched folder.
fn own_files(server: &Server) -> Vec<PathBuf> {
    let databases = server.sites.iter().filter_map(|site| match &site.blueprint.database {
        Location::Sqlite(path) => Some(path.clone()),
        Location::Memory | Location::Redis { .. } => None,
    });
    let logs = ["/proc/self/fd/1", "/proc/self/fd/2"].into_iter().flat_map(std::fs::read_link);
    databases.chain(logs).collect()
}
