//! Reloads each site when its files change or when asked. Broken code never replaces good code.

mod changes;
mod watcher;

use crate::front::Certificates;
use crate::project::Project;
use crate::server::Server;
use crate::site::{Draft, Roll, Site};
use changes::{Change, Changes};
use futures_util::future::join_all;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use watcher::Watcher;

/// How often the files are read again because they changed while they were being read.
const MAX_REREADS: usize = 10;
/// How long a requested reload waits for the last worker to roll. The code is live by then.
const ROLL_PATIENCE: Duration = Duration::from_secs(10);

type Verdict = Result<(), String>;

#[derive(Clone)]
pub(crate) struct Reloader {
    server: Arc<Server>,
    requests: Vec<mpsc::UnboundedSender<oneshot::Sender<Verdict>>>,
}

impl Reloader {
    /// `folders` has, for each site, those that its first draft was read from. Blocks.
    pub(crate) fn start(server: Arc<Server>, folders: Vec<Vec<PathBuf>>) -> anyhow::Result<Self> {
        let changes: Vec<Arc<Changes>> = server.sites.iter().map(|_| Arc::default()).collect();
        let (reported, sites) = (changes.clone(), server.clone());
        let watcher =
            Arc::new(Watcher::start(changes.len(), own_files(&server), move |index, change| {
                sites.sites[index].release().effects.files.changed();
                reported[index].note(change);
            })?);
        let mut requests = Vec::new();
        for (index, (changes, folders)) in changes.into_iter().zip(folders).enumerate() {
            let keeper =
                Keeper { server: server.clone(), index, changes, watcher: watcher.clone() };
            keeper.follow(folders, &keeper.site().release().project);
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

/// The names of the files that this process writes, which may well lie in a watched folder.
fn own_files(server: &Server) -> Vec<String> {
    let databases = server.sites.iter().map(|site| site.first_config.db.path.clone());
    let logs = ["/proc/self/fd/1", "/proc/self/fd/2"].into_iter().flat_map(std::fs::read_link);
    databases.chain(logs).filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect()
}

/// Does one site's reloads, one at a time. Whatever comes meanwhile shares the next.
struct Keeper {
    server: Arc<Server>,
    index: usize,
    changes: Arc<Changes>,
    watcher: Arc<Watcher>,
}

impl Keeper {
    fn site(&self) -> &Site {
        &self.server.sites[self.index]
    }

    async fn run(self: Arc<Self>, mut requests: mpsc::UnboundedReceiver<oneshot::Sender<Verdict>>) {
        let mut last_error = None;
        loop {
            let mut askers = Vec::new();
            tokio::select! {
                () = self.server.stopping.cancelled() => return,
                () = self.changes.any() => {}
                _ = requests.recv_many(&mut askers, usize::MAX) => {}
            }
            let change = self.changes.settle().await;
            if !askers.is_empty() || change > Some(Change::Content) {
                let roll = if askers.is_empty() { Roll::IfCodeChanged } else { Roll::Always };
                let error = self.reload(roll).await.err().map(|error| self.describe(&error));
                if let Some(error) =
                    error.as_ref().filter(|_| roll == Roll::Always || error != last_error)
                {
                    tracing::error!(
                        site = self.site().name,
                        "reload refused; the last good code still serves: {error}"
                    );
                }
                last_error = error;
            }
            for asker in askers {
                asker.send(last_error.clone().map_or(Ok(()), Err)).ok();
            }
            if let Some(browsers) = &self.server.browsers {
                last_error
                    .as_ref()
                    .map_or_else(|| browsers.refresh(), |it| browsers.show_error(it));
            }
        }
    }

    fn describe(&self, error: &anyhow::Error) -> String {
        match self.site().name.as_str() {
            "" => format!("{error:#}"),
            name => format!("site {name:?}: {error:#}"),
        }
    }

    async fn reload(self: &Arc<Self>, roll: Roll) -> anyhow::Result<()> {
        let mut rereads = 0..MAX_REREADS;
        let draft = loop {
            let keeper = self.clone();
            let draft = spawn_blocking(move || keeper.read()).await?;
            if !self.changes.code_is_changing() || rereads.next().is_none() {
                break draft?;
            }
            self.changes.settle().await;
        };
        let site = self.site();
        let news = site.release().config() != &draft.project.config || roll == Roll::Always;
        let mut keys = site.first_config.needs_restart(&draft.project.config);
        keys.extend(self.server.config.needs_restart(&draft.server_config));
        keys.sort_unstable();
        keys.dedup();
        // Renewed certificates must not wait for a broken script to be mended.
        let renewed = self.reread_certificates(&draft.server_config);
        site.install(draft, roll).await?;
        if news && !keys.is_empty() {
            let keys = keys.join(", ");
            tracing::warn!(site = site.name, "these changed settings need a restart: {keys}");
        }
        renewed
    }

    fn read(&self) -> anyhow::Result<Draft> {
        let mut draft = Draft::read(&self.site().blueprint)?;
        self.follow(std::mem::take(&mut draft.folders), &draft.project);
        Ok(draft)
    }

    fn follow(&self, folders: Vec<PathBuf>, project: &Project) {
        if self.watcher.follow(self.index, folders, project.watch_points()) {
            self.changes.note(Change::Names);
        }
    }

    fn reread_certificates(&self, config: &rex_config::Config) -> anyhow::Result<()> {
        if let Some((certificates, tls)) =
            self.server.certificates.as_ref().zip(config.tls.as_ref())
        {
            certificates.replace(Certificates::load(&tls.cert, &tls.key)?);
        }
        Ok(())
    }
}
