//! Does one site's reloads, one at a time. Changes and requests that come during one reload are
//! all served by the next.

use super::changes::{Change, Changes};
use super::half_saved;
use super::report::{ReloadError, Reporter};
use super::watcher::{WatchList, Watcher};
use crate::site::server::Server;
use crate::site::{LoadError, Roll, Site};
use rex_project::PendingRelease;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};

/// How often the files are read again because they changed while they were being read.
const MAX_REREADS: usize = 10;
/// How long a reload waits for a script to be closed before it says so. The close starts another.
const MAX_WAIT_FOR_CLOSE: Duration = Duration::from_secs(5);
/// For a close that no event tells of.
const CLOSE_POLL: Duration = Duration::from_millis(100);
/// How long all scripts must rest before a guard that is gone or cut short is taken to be meant.
const SAVE_GRACE: Duration = Duration::from_secs(1);
/// A reload can fail for a passing reason, such as a lack of descriptors, that no edit will follow.
const FIRST_RETRY_PAUSE: Duration = Duration::from_millis(250);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);

/// Asks for a reload, and takes its result, with the error as it is shown.
pub(super) type ReloadRequest = oneshot::Sender<Result<(), String>>;

pub(super) struct SiteReloader {
    pub(super) server: Arc<Server>,
    /// Among the server's sites.
    pub(super) index: usize,
    pub(super) changes: Arc<Changes>,
    pub(super) watcher: Arc<Watcher>,
}

impl SiteReloader {
    fn site(&self) -> &Site {
        &self.server.sites[self.index]
    }

    pub(super) async fn run(self: Arc<Self>, mut inbox: mpsc::UnboundedReceiver<ReloadRequest>) {
        let mut reporter = Reporter::new(&self.site().engine.name);
        let mut refusal = None;
        let mut retry_in: Option<Duration> = None;
        loop {
            let mut requests = Vec::new();
            tokio::select! {
                () = self.server.stopping.cancelled() => return,
                () = self.changes.any() => {}
                _ = inbox.recv_many(&mut requests, usize::MAX) => {}
                () = tokio::time::sleep(retry_in.unwrap_or_default()), if retry_in.is_some() => {}
            }
            let change = self.changes.settle().await;
            let requested = !requests.is_empty();
            if requested {
                reporter.forget();
            }
            if requested || retry_in.is_some() || change > Some(Change::Content) {
                tracing::debug!(site = self.site().engine.name, requested, ?change, "reloading");
                let roll = if requested { Roll::Always } else { Roll::IfCodeChanged };
                let error = self.reload(roll, &mut reporter).await.err();
                retry_in = match retry_in {
                    _ if !error.as_ref().is_some_and(ReloadError::may_pass) => None,
                    Some(last) if change.is_none() => Some((last * 2).min(MAX_RETRY_PAUSE)),
                    _ => Some(FIRST_RETRY_PAUSE),
                };
                reporter.report_outcome(error.as_ref());
                self.site().engine.metrics.record_reload(error.as_ref().map(ToString::to_string));
                refusal = match error {
                    Some(ReloadError::Refused(cause)) => Some(format!("{cause:#}")),
                    Some(ReloadError::Certificate(_)) | None => None,
                };
            }
            for request in requests {
                request.send(reporter.outcome()).ok();
            }
            if let Some(dev_clients) = &self.server.dev_clients {
                // A retry that changed nothing must not refresh the pages.
                if requested || change.is_some() || retry_in.is_none() {
                    dev_clients.report(&self.site().engine.name, refusal.clone());
                }
            }
        }
    }

    async fn reload(
        self: &Arc<Self>,
        roll: Roll,
        reporter: &mut Reporter,
    ) -> Result<(), ReloadError> {
        let pending = self.read_settled().await?;
        let site = self.site();
        let mut restart_keys = site.first_config.needs_restart(&pending.project.config);
        restart_keys.extend(&pending.root_settings.needs_restart);
        // Renewed certificates must not wait for a broken script to be mended.
        let renewed = self.reread_certificates(pending.root_settings.tls.as_ref());
        site.install(pending, roll).await?;
        reporter.report_restart_keys(restart_keys);
        renewed.map_err(ReloadError::Certificate)
    }

    /// Reads the site's files, and again until no script or config file is in the middle of a save.
    async fn read_settled(self: &Arc<Self>) -> Result<PendingRelease, LoadError> {
        let site = self.site();
        let began = Instant::now();
        let mut half_saved_since = None;
        let mut rereads = 0;
        loop {
            let read_at = Instant::now();
            let reloader = self.clone();
            let read = tokio::task::spawn_blocking(move || reloader.read()).await;
            if self.changes.code_is_changing() && rereads < MAX_REREADS {
                tracing::debug!(site = site.engine.name, "code changed while it was read");
                rereads += 1;
                self.changes.settle().await;
                continue;
            }
            let read = read.unwrap_or_else(|panic| Err(LoadError::Unreadable(panic.into())));
            let pending = match read {
                Err(LoadError::BeingWritten(file)) if began.elapsed() < MAX_WAIT_FOR_CLOSE => {
                    tracing::debug!(
                        site = site.engine.name,
                        file,
                        "waiting for a file to be closed"
                    );
                    self.wait_for_change(CLOSE_POLL).await;
                    continue;
                }
                read => read?,
            };
            let live = site.release();
            let half_saved = half_saved::find(&live, &pending).filter(|_| waits_for_saves());
            let Some(file) = half_saved else { return Ok(pending) };
            let since = *half_saved_since.get_or_insert(read_at);
            let trusted_at =
                self.changes.last_code_change().unwrap_or(since).max(since) + SAVE_GRACE;
            if read_at >= trusted_at {
                return Ok(pending);
            }
            tracing::debug!(site = site.engine.name, file, "waiting to see if a file comes back");
            self.wait_for_change(trusted_at.saturating_duration_since(Instant::now())).await;
        }
    }

    async fn wait_for_change(&self, at_most: Duration) {
        tokio::time::timeout(at_most, self.changes.any()).await.ok();
        self.changes.settle().await;
    }

    fn read(&self) -> Result<PendingRelease, LoadError> {
        let pending = PendingRelease::read(&self.site().source).map_err(LoadError::Unreadable)?;
        self.watch(WatchList::of(&pending));
        match self.watcher.find_incomplete(&pending.code_files).filter(|_| waits_for_saves()) {
            Some(file) => Err(LoadError::BeingWritten(file.shown.clone())),
            None => Ok(pending),
        }
    }

    pub(super) fn watch(&self, list: WatchList) {
        if self.watcher.follow(self.index, list) {
            self.changes.note(Change::Names);
        }
    }

    fn reread_certificates(&self, tls: Option<&rex_config::Tls>) -> anyhow::Result<()> {
        if let Some((certificates, tls)) = self.server.certificates.as_ref().zip(tls) {
            certificates.reread(tls)?;
        }
        Ok(())
    }
}

fn waits_for_saves() -> bool {
    !rex_system::fault_is_set("REX_FAULT_NO_WAIT_FOR_SAVES")
}
