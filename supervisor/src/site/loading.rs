//! The steps between reading a site's files and serving them, at start-up and at each reload.

use super::checker::Check;
use super::error::LoadError;
use rex_engine::Release;
use rex_engine::pool::{Generation, Pool, PoolLimits, Rejection, Spawner};
use rex_engine::programs;
use rex_project::PendingRelease;
use rex_project::SkipReason;
use rex_protocol::SandboxLayers;
use std::sync::Arc;

/// Of each kind, for one load. `check` lists them all.
const MAX_LOGGED_WARNINGS: usize = 20;

/// When a reload replaces the workers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Roll {
    IfCodeChanged,
    Always,
}

pub(super) struct Loader<'a> {
    pub(super) site: &'a str,
    pub(super) pool: &'a Pool,
    /// What serves now. `None` at start-up.
    pub(super) live: Option<&'a Release>,
    pub(super) roll: Roll,
    /// Starts the worker that looks for likely mistakes. With `None`, nothing is checked.
    pub(super) checker: Option<&'a Spawner>,
}

pub(super) struct Proved {
    pub(super) generation: Arc<Generation>,
    /// Of the worker that proved it. `None` if the generation is the live one.
    pub(super) sandbox: Option<SandboxLayers>,
}

impl Loader<'_> {
    /// Refuses what can be seen to be wrong without a worker.
    pub(super) fn vet(&self, pending: &PendingRelease) -> Result<(), LoadError> {
        LoadError::of_flaws(pending)?;
        programs::ensure_out_of_reach(&pending.project).map_err(LoadError::Unreadable)?;
        self.ensure_no_folder_is_lost(pending)
    }

    /// A folder that can't be listed is left out, unless it is being served: then a `chmod` has
    /// more likely gone wrong.
    fn ensure_no_folder_is_lost(&self, pending: &PendingRelease) -> Result<(), LoadError> {
        let Some(live) = self.live else { return Ok(()) };
        for skipped in pending.skipped.iter().filter(|it| it.reason == SkipReason::NoPermission) {
            let folder = format!("{}/", skipped.path);
            let scripts = live.generation.setup.scripts.iter().map(|script| script.path.clone());
            let routed = live.routes.all().into_iter().map(|it| live.project.shown_path(&it.file));
            if scripts.chain(routed).any(|path| path.starts_with(&folder)) {
                return Err(LoadError::Flawed(vec![format!("{folder}: {}", skipped.reason)]));
            }
        }
        Ok(())
    }

    /// Has a worker compile the code, unless it is the live code. The pool then rolls over to it.
    pub(super) async fn prove(&self, pending: &PendingRelease) -> Result<Proved, LoadError> {
        if pending.project.config.routes.strict {
            self.refuse_warnings(pending).await?;
        }
        let proved = self.adopt(pending).await?;
        self.log_new_notices(pending);
        Ok(proved)
    }

    /// The live release, if its workers can stay.
    fn live_with_code_of(&self, pending: &PendingRelease) -> Option<&Release> {
        self.live.filter(|live| {
            self.roll == Roll::IfCodeChanged
                && live.generation.setup == pending.setup
                && live.generation.limits == PoolLimits::from(&pending.project.config.workers)
        })
    }

    async fn refuse_warnings(&self, pending: &PendingRelease) -> Result<(), LoadError> {
        let Some(spawner) = self.checker else { return Ok(()) };
        let mut warnings: Vec<String> =
            pending.notices().into_iter().map(|it| it.message).collect();
        let has_passed =
            self.live_with_code_of(pending).is_some_and(|it| it.config().routes.strict);
        if !has_passed {
            let findings = Check::of(pending).run(spawner).await.map_err(LoadError::Unchecked)?;
            if !findings.errors.is_empty() {
                return Err(Rejection::Compile(findings.errors).into());
            }
            warnings.extend(findings.warnings.iter().map(|warning| format!("{warning:#}")));
        }
        if warnings.is_empty() { Ok(()) } else { Err(LoadError::Warnings(warnings)) }
    }

    /// What logs the warnings about new code. Await it once the code is live, which needn't wait.
    pub(super) fn warn_later(
        &self,
        pending: &PendingRelease,
    ) -> impl Future<Output = ()> + use<'_> {
        let is_due =
            !pending.project.config.routes.strict && self.live_with_code_of(pending).is_none();
        let check = self.checker.filter(|_| is_due).map(|spawner| (Check::of(pending), spawner));
        let site = self.site;
        async move {
            let Some((check, spawner)) = check else { return };
            match check.run(spawner).await {
                Ok(found) => log_warnings(site, [found.errors, found.warnings].concat().iter()),
                Err(cause) => tracing::warn!(site, "the project could not be checked: {cause:#}"),
            }
        }
    }

    async fn adopt(&self, pending: &PendingRelease) -> Result<Proved, Rejection> {
        if let Some(live) = self.live_with_code_of(pending) {
            return Ok(Proved { generation: live.generation.clone(), sandbox: None });
        }
        let limits = PoolLimits::from(&pending.project.config.workers);
        let number = self.live.map_or(1, |live| live.generation.number + 1);
        let generation = Arc::new(Generation { number, limits, setup: pending.setup.clone() });
        let sandbox = self.pool.adopt(generation.clone()).await?;
        Ok(Proved { generation, sandbox: Some(sandbox) })
    }

    fn log_new_notices(&self, pending: &PendingRelease) {
        let mut notices = pending.notices();
        if let Some(live) = self.live.filter(|_| self.roll == Roll::IfCodeChanged) {
            notices.retain(|notice| !live.notices.contains(notice));
        }
        log_warnings(self.site, notices.iter().map(|notice| &notice.message));
    }
}

fn log_warnings(site: &str, warnings: impl ExactSizeIterator<Item: std::fmt::Display>) {
    let more = warnings.len().saturating_sub(MAX_LOGGED_WARNINGS);
    for warning in warnings.take(MAX_LOGGED_WARNINGS) {
        tracing::warn!(site, "{warning}");
    }
    if more > 0 {
        tracing::warn!(site, more, "there are more warnings; `rex-supervisor check` lists them");
    }
}
