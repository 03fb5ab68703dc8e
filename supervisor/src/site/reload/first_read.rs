//! Reads a site's files at start-up, when there is no earlier release to go on serving.

use crate::site::LoadError;
use rex_project::PendingRelease;
use rex_project::SiteSource;
use std::time::{Duration, Instant};

const MAX_WAIT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(100);

/// Waits for any script that is being written.
pub(crate) async fn read_when_complete(source: &SiteSource) -> anyhow::Result<PendingRelease> {
    let began = Instant::now();
    let mut has_warned = false;
    loop {
        let pending = PendingRelease::read(source)?;
        let mut files = pending.code_files.iter();
        let Some(file) = files.find(|file| !file.is_complete(|_, _| false)) else {
            return Ok(pending);
        };
        let error = LoadError::BeingWritten(file.shown.clone());
        if began.elapsed() > MAX_WAIT {
            return Err(error.into());
        }
        if !has_warned {
            tracing::info!(site = source.name(), "{error}");
            has_warned = true;
        }
        tokio::time::sleep(POLL).await;
    }
}
