//! The steps between reading a site's files and serving them, at start-up and at each reload.

use super::checker;
use super::error::LoadError;
use rex_config::Config;
use rex_engine::Release;
use rex_engine::effects::blobs::Blobs;
use rex_engine::pool::{Generation, Pool, PoolLimits, Rejection, Spawner};
use rex_engine::programs;
use rex_project::PendingRelease;
use rex_project::SkipReason;
use rex_protocol::{Checked, Facts, SandboxLayers, ScriptId, Setup};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Of each kind, for one load. `check` lists them all.
const MAX_LOGGED_WARNINGS: usize = 20;

/// When a reload replaces the workers. One that was asked for always does, and may run migrations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Roll {
    IfCodeChanged,
    Always,
}

/// What a load does with the checker's warnings. Its errors always stop the load.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Warnings {
    /// They are logged, or under `[routes] strict` they stop it too.
    Heeded,
    LeftToCheck,
}

pub(super) struct Loader<'a> {
    pub(super) site: &'a str,
    pub(super) pool: &'a Pool,
    pub(super) store: &'a rex_store::Store,
    /// What serves now. `None` at start-up.
    pub(super) live: Option<&'a Release>,
    pub(super) roll: Roll,
    /// Starts the worker that checks the code.
    pub(super) checker: &'a Spawner,
    pub(super) warnings: Warnings,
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

    /// Has the code checked, and then compiled by a worker, unless it is the live code. In
    /// between, the migrations run. The pool then rolls over to it. `pending` gains its facts.
    pub(super) async fn prove(&self, pending: &mut PendingRelease) -> Result<Proved, LoadError> {
        let migrations = self.store.pending_migrations(&pending.migrations).await?;
        // A file that was only saved may be half written, and a migration can't be taken back.
        if let Some(first) = migrations.first().filter(|_| self.roll == Roll::IfCodeChanged) {
            return Err(LoadError::WaitsForMigration(first.name.clone()));
        }
        let mut checked = self.check(pending).await?;
        pending.facts = std::mem::take(&mut checked.facts);
        self.ensure_place_for_blobs(pending)?;
        if self.is_strict(&pending.project.config) {
            let notices = pending.notices().into_iter().map(|notice| notice.message);
            let in_code = checked.warnings.iter().map(|warning| format!("{warning:#}"));
            let warnings: Vec<_> = notices.chain(in_code).collect();
            if !warnings.is_empty() {
                return Err(LoadError::Warnings(warnings));
            }
        }
        self.store.migrate(&migrations).await?;
        let proved = self.adopt(pending).await?;
        if self.warnings == Warnings::Heeded {
            log_warnings(self.site, checked.warnings.iter());
            self.log_unset_secrets(pending);
        }
        self.log_new_notices(pending);
        Ok(proved)
    }

    /// A site that uses no blobs needs none.
    fn ensure_place_for_blobs(&self, pending: &PendingRelease) -> Result<(), LoadError> {
        let Some(user) = pending.facts.first_to_use_blobs() else { return Ok(()) };
        let problem = match self.live {
            Some(live) => live.services.blobs.problem().map(|it| it + ", and restart"),
            None => Blobs::problem_of(&pending.project),
        };
        let script = pending.setup.scripts.get(user.0 as usize).map_or("", |it| &it.path);
        problem
            .map_or(Ok(()), |it| Err(LoadError::Flawed(vec![format!("{script} uses blobs: {it}")])))
    }

    fn is_strict(&self, config: &Config) -> bool {
        self.warnings == Warnings::Heeded && config.routes.strict
    }

    /// Fails on an error. Code that is live is not checked again, unless `strict` is new.
    async fn check(&self, pending: &PendingRelease) -> Result<Checked, LoadError> {
        let is_strict = self.is_strict(&pending.project.config);
        let has_passed = |live: &&Release| !is_strict || self.is_strict(live.config());
        if let Some(live) = self.live_with_code_of(pending).filter(has_passed) {
            return Ok(Checked { facts: live.facts.clone(), ..Checked::default() });
        }
        let checked = checker::check(pending, self.store, self.checker).await;
        let checked = checked.map_err(|error| {
            error.downcast().map_or_else(LoadError::Unchecked, LoadError::Database)
        })?;
        if checked.errors.is_empty() {
            Ok(checked)
        } else {
            Err(Rejection::Compile(checked.errors).into())
        }
    }

    /// The live release, if its workers can stay.
    fn live_with_code_of(&self, pending: &PendingRelease) -> Option<&Release> {
        self.live.filter(|live| {
            self.roll == Roll::IfCodeChanged
                && live.generation.setup == pending.setup
                && live.generation.limits == PoolLimits::from(&pending.project.config.workers)
        })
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

    fn log_unset_secrets(&self, pending: &PendingRelease) {
        let mut unset = unset_secrets(&pending.setup, &pending.facts);
        if let Some(live) = self.live {
            let logged = unset_secrets(&live.generation.setup, &live.facts);
            unset.retain(|name, _| !logged.contains_key(name));
        }
        for (name, file) in unset {
            tracing::warn!(
                site = self.site,
                "{file} reads the secret REX_SECRET_{name}, which is unset"
            );
        }
    }

    fn log_new_notices(&self, pending: &PendingRelease) {
        let mut notices = pending.notices();
        if let Some(live) = self.live.filter(|_| self.roll == Roll::IfCodeChanged) {
            notices.retain(|notice| !live.notices.contains(notice));
        }
        log_warnings(self.site, notices.iter().map(|notice| &notice.message));
    }
}

/// Each secret that is read and has no value, with the first file that reads it.
fn unset_secrets<'a>(setup: &'a Setup, facts: &'a Facts) -> BTreeMap<&'a str, &'a str> {
    let is_set = |name: &str| {
        let mut secrets = setup.secrets.iter();
        secrets.any(|(own, value)| {
            !value.is_empty() && own.replace('-', "_").eq_ignore_ascii_case(name)
        })
    };
    let mut unset = BTreeMap::new();
    for (id, script) in (0..).map(ScriptId).zip(&setup.scripts) {
        for name in facts.of(id).secrets.iter().filter(|name| !is_set(name)) {
            unset.entry(name.as_str()).or_insert(script.path.as_str());
        }
    }
    unset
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
