//! Logs what went wrong with a site's reloads, without repeating itself at each retry.

use crate::site::LoadError;
use rex_engine::pool::Rejection;

const REFUSED: &str = "reload refused; the last good code still serves";

#[derive(Debug, thiserror::Error)]
pub(super) enum ReloadError {
    #[error("{REFUSED}: {0}")]
    Refused(LoadError),
    #[error("the code was reloaded, but the old certificate still serves: {0:#}")]
    Certificate(anyhow::Error),
}

impl From<LoadError> for ReloadError {
    fn from(error: LoadError) -> Self {
        Self::Refused(error)
    }
}

impl ReloadError {
    /// Whether it is worth trying again though no file has changed.
    pub(super) fn may_pass(&self) -> bool {
        match self {
            Self::Refused(error) => error.may_pass(),
            Self::Certificate(_) => true,
        }
    }
}

/// Remembers what it last logged.
pub(super) struct Reporter {
    site: String,
    error: Option<String>,
    restart_keys: Vec<&'static str>,
}

impl Reporter {
    pub(super) fn new(site: &str) -> Self {
        Self { site: site.to_owned(), error: None, restart_keys: Vec::new() }
    }

    /// Someone who asks for a reload should find its result in the log, even if it is old news.
    pub(super) fn forget(&mut self) {
        self.error = None;
        self.restart_keys.clear();
    }

    /// Of the latest reload.
    pub(super) fn outcome(&self) -> Result<(), String> {
        match &self.error {
            None => Ok(()),
            Some(error) if self.site.is_empty() => Err(error.clone()),
            Some(error) => Err(format!("site {:?}: {error}", self.site)),
        }
    }

    pub(super) fn report_outcome(&mut self, error: Option<&ReloadError>) {
        let text = error.map(ReloadError::to_string);
        if text == self.error {
            return;
        }
        self.error = text;
        match error {
            None => {}
            Some(ReloadError::Refused(LoadError::Rejected(Rejection::Compile(errors)))) => {
                for error in errors {
                    tracing::error!(site = self.site, "{REFUSED}: {error}");
                }
            }
            Some(error) => tracing::error!(site = self.site, "{error}"),
        }
    }

    pub(super) fn report_restart_keys(&mut self, mut keys: Vec<&'static str>) {
        keys.sort_unstable();
        keys.dedup();
        if keys != self.restart_keys && !keys.is_empty() {
            let keys = keys.join(", ");
            tracing::warn!(site = self.site, "these changed settings need a restart: {keys}");
        }
        self.restart_keys = keys;
    }
}
