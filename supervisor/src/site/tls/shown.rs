//! The certificates that handshakes show now, and how the renewal of each is going.

use super::certificate::Certificate;
use parking_lot::RwLock;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;

/// One certificate, as the admin listener reports it. Times are Unix milliseconds.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct CertificateStatus {
    /// Its domain, or its file.
    pub(crate) name: String,
    /// `None` until there is a certificate.
    pub(crate) expires_ms: Option<u64>,
    /// When the authority is next asked.
    pub(crate) renews_ms: Option<u64>,
    /// Tries to renew it that have failed in a row.
    pub(crate) failures: u32,
    /// Of the last of those.
    pub(crate) cause: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Shown(RwLock<BTreeMap<String, Entry>>);

#[derive(Debug, Default)]
struct Entry {
    key: Option<Arc<CertifiedKey>>,
    status: CertificateStatus,
}

impl Shown {
    /// `status.name` says whose it is.
    pub(super) fn set(&self, certificate: Option<&Certificate>, mut status: CertificateStatus) {
        status.expires_ms = certificate.and_then(|it| Some(it.valid.as_ref()?.end));
        let key = certificate.map(|it| it.key.clone());
        self.0.write().insert(status.name.clone(), Entry { key, status });
    }

    pub(super) fn keep_only(&self, name: &str) {
        self.0.write().retain(|other, _| other == name);
    }

    pub(super) fn statuses(&self) -> Vec<CertificateStatus> {
        self.0.read().values().map(|entry| entry.status.clone()).collect()
    }
}

impl ResolvesServerCert for Shown {
    /// A client that names no domain of ours, as a health check may, gets any certificate.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let entries = self.0.read();
        match hello.server_name().and_then(|name| entries.get(name)) {
            Some(entry) => entry.key.clone(),
            None => entries.values().find_map(|entry| entry.key.clone()),
        }
    }
}
