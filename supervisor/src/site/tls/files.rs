//! A certificate that the operator keeps in files. It is read again whenever they change.

use super::certificate::{Certificate, Pem};
use super::shown::{CertificateStatus, Shown};
use anyhow::Context;
use parking_lot::Mutex;
use rex_config::Tls;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// The files are compared, not watched: tools renew them by swapping links, in any folder.
const LOOK_EVERY: Duration = Duration::from_secs(5);

pub(super) struct CertificateFiles {
    shown: Arc<Shown>,
    last: Mutex<Reading>,
}

struct Reading {
    paths: Tls,
    /// The latest that could be used.
    certificate: Certificate,
    failures: u32,
}

impl CertificateFiles {
    pub(super) fn load(paths: &Tls, shown: Arc<Shown>) -> anyhow::Result<Self> {
        let last = Reading { paths: paths.clone(), certificate: read(paths)?, failures: 0 };
        last.show(&shown, None);
        Ok(Self { shown, last: Mutex::new(last) })
    }

    /// On an error, the old certificate still serves. `paths` are new ones, from a reload.
    pub(super) fn reread(&self, paths: Option<&Tls>) -> anyhow::Result<()> {
        let mut last = self.last.lock();
        if let Some(paths) = paths {
            last.paths = paths.clone();
        }
        let outcome = read(&last.paths).map(|certificate| {
            if certificate.key.cert != last.certificate.key.cert {
                tracing::info!(file = %last.paths.cert.display(), "serving a new certificate");
            }
            last.certificate = certificate;
        });
        last.failures = if outcome.is_ok() { 0 } else { last.failures.saturating_add(1) };
        last.show(&self.shown, outcome.as_ref().err());
        outcome
    }

    pub(super) async fn keep_fresh(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let files = self.clone();
            let outcome = tokio::task::spawn_blocking(move || files.reread(None)).await;
            // The first failure may be a renewal that has written only one of the two files.
            if let (Ok(Err(cause)), 2) = (outcome, self.last.lock().failures) {
                tracing::error!("the old certificate still serves: {cause:#}");
            }
        }
    }
}

impl Reading {
    fn show(&self, shown: &Shown, error: Option<&anyhow::Error>) {
        let name = self.paths.cert.display().to_string();
        let status = CertificateStatus {
            name: name.clone(),
            failures: self.failures,
            cause: error.map(|error| format!("{error:#}")),
            ..CertificateStatus::default()
        };
        shown.set(Some(&self.certificate), status);
        shown.keep_only(&name);
    }
}

fn read(paths: &Tls) -> anyhow::Result<Certificate> {
    Certificate::from_pem(
        &Pem { text: &text_of(&paths.cert)?, name: &paths.cert.to_string_lossy() },
        &Pem { text: &text_of(&paths.key)?, name: &paths.key.to_string_lossy() },
    )
}

fn text_of(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(rex_http::media_type::decode_text(&bytes, "").into_owned())
}
