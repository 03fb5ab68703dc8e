//! Why a site's files did not become its release.

use rex_engine::pool::Rejection;
use rex_project::{Flaw, PendingRelease};

#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    /// The project could not be opened or listed, or lies where its programs could read it.
    #[error("{0:#}")]
    Unreadable(anyhow::Error),
    #[error("{0} is still being written")]
    BeingWritten(String),
    /// Routes conflict, or scripts could not be read. One message for each.
    #[error("{}", .0.join("\n"))]
    Flawed(Vec<String>),
    /// One message for each.
    #[error("{}\n[routes] strict is on, so these warnings count as errors", .0.join("\n"))]
    Warnings(Vec<String>),
    #[error("the project could not be checked: {0:#}")]
    Unchecked(anyhow::Error),
    #[error(
        "it waits for migrations/{0}, which a save never runs; apply it with `rex-supervisor reload`"
    )]
    WaitsForMigration(String),
    /// A migration failed, or the database has no SQL.
    #[error(transparent)]
    Database(#[from] rex_store::StoreError),
    #[error(transparent)]
    Rejected(#[from] Rejection),
}

impl LoadError {
    /// Fails if `pending` has any flaw.
    pub(crate) fn of_flaws(pending: &PendingRelease) -> Result<(), Self> {
        if pending.flaws.is_empty() {
            return Ok(());
        }
        Err(Self::Flawed(pending.flaws.iter().map(Flaw::to_string).collect()))
    }

    /// Whether the same files might load later, as they do after a lack of descriptors.
    pub(crate) fn may_pass(&self) -> bool {
        !matches!(self, Self::Rejected(Rejection::Compile(_)) | Self::Warnings(_))
    }
}
