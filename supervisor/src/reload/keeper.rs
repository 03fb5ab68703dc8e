//! Does one site's reloads, one at a time. Whatever comes meanwhile shares the next.

use super::Verdict;
use super::changes::{Change, Changes};
use super::watcher::{Watched, Watcher};
use crate::front::Certificates;
use crate::pool::Rejection;
use crate::server::Server;
use crate::site::{Draft, Roll, Site};
use anyhow::Context;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};

/// How often the files are read again because they changed while they were being read.
const MAX_REREADS: usize = 10;
/// A reload can fail for a passing reason, such as a lack of descriptors, that no edit will follow.
const FIRST_RETRY_PAUSE: Duration = Duration::from_millis(250);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);
const REFUSED: &str = "reload refused; the last good code still serves";

pub(super) struct Keeper {
    pub(super) server: Arc<Server>,
    pub(super) index: usize,
    pub(super) changes: Arc<Changes>,
    pub(super) watcher: Arc<Watcher>,
}

/// What has been logged, so that it is said once unless someone asks again.
#[derive(Default)]
struct Said {
    error: Option<String>,
    restart_keys: Vec<&'static str>,
}

impl Keeper {
    fn site(&self) -> &Site {
        &self.server.sites[self.index]
    }

    pub(super) async fn run(
        self: Arc<Self>,
        mut requests: mpsc::UnboundedReceiver<oneshot::Sender<Verdict>>,
    ) {
        let (mut said, mut retry_in) = (Said::default(), None::<Duration>);
        loop {
            let mut askers = Vec::new();
            tokio::select! {
                () = self.server.stopping.cancelled() => return,
                () = self.changes.any() => {}
                _ = requests.recv_many(&mut askers, usize::MAX) => {}
                () = tokio::time::sleep(retry_in.unwrap_or_default()), if retry_in.is_some() => {}
            }
            let change = self.changes.settle().await;
            let roll = if askers.is_empty() { Roll::IfCodeChanged } else { Roll::Always };
            if roll == Roll::Always {
                said = Said::default();
            }
            if roll == Roll::Always || retry_in.is_some() || change > Some(Change::Content) {
                let error = self.reload(roll, &mut said).await.err();
                let is_final = |error: &anyhow::Error| {
                    matches!(error.downcast_ref(), Some(Rejection::Compile(_)))
                };
                let pause = match retry_in {
                    Some(last) if change.is_none() => (last * 2).min(MAX_RETRY_PAUSE),
                    _ => FIRST_RETRY_PAUSE,
                };
                retry_in = error.as_ref().filter(|error| !is_final(error)).map(|_| pause);
                self.report(error, &mut said);
            }
            for asker in askers {
                asker.send(said.error.clone().map_or(Ok(()), Err)).ok();
            }
            match (&self.server.browsers, &said.error) {
                (Some(browsers), None) => browsers.refresh(),
                (Some(browsers), Some(error)) => browsers.show_error(error),
                (None, _) => {}
            }
        }
    }

    fn report(&self, error: Option<anyhow::Error>, said: &mut Said) {
        let site = self.site().name.as_str();
        let whose = if site.is_empty() { String::new() } else { format!("site {site:?}: ") };
        let before =
            std::mem::replace(&mut said.error, error.as_ref().map(|it| format!("{whose}{it:#}")));
        let Some(error) = error.filter(|_| said.error != before) else { return };
        match error.downcast_ref() {
            Some(Rejection::Compile(errors)) => {
                errors.iter().for_each(|error| tracing::error!(site, "{REFUSED}: {error}"));
            }
            _ => tracing::error!(site, "{error:#}"),
        }
    }

    async fn reload(self: &Arc<Self>, roll: Roll, said: &mut Said) -> anyhow::Result<()> {
        let mut rereads = 0..MAX_REREADS;
        let draft = loop {
            let keeper = self.clone();
            let draft = tokio::task::spawn_blocking(move || keeper.read()).await?;
            if !self.changes.code_is_changing() || rereads.next().is_none() {
                break draft.context(REFUSED)?;
            }
            self.changes.settle().await;
        };
        let site = self.site();
        let mut keys = site.first_config.needs_restart(&draft.project.config);
        keys.extend(&draft.surroundings.needs_restart);
        keys.sort_unstable();
        keys.dedup();
        // Renewed certificates must not wait for a broken script to be mended.
        let renewed = self.reread_certificates(draft.surroundings.tls.as_ref());
        site.install(draft, roll).await.context(REFUSED)?;
        if std::mem::replace(&mut said.restart_keys, keys.clone()) != keys && !keys.is_empty() {
            let keys = keys.join(", ");
            tracing::warn!(site = site.name, "these changed settings need a restart: {keys}");
        }
        renewed.context("the code was reloaded, but the old certificate still serves")
    }

    fn read(&self) -> anyhow::Result<Draft> {
        let draft = Draft::read(&self.site().blueprint)?;
        self.follow(Watched::of(&draft));
        Ok(draft)
    }

    pub(super) fn follow(&self, watched: Watched) {
        if self.watcher.follow(self.index, watched) {
            self.changes.note(Change::Names);
        }
    }

    fn reread_certificates(&self, tls: Option<&rex_config::Tls>) -> anyhow::Result<()> {
        if let Some((certificates, tls)) = self.server.certificates.as_ref().zip(tls) {
            certificates.replace(Certificates::load(&tls.cert, &tls.key)?);
        }
        Ok(())
    }
}
