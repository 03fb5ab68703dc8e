//! The server's certificate, which a reload replaces for new connections.

use anyhow::Context;
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use std::path::Path;
use std::sync::Arc;
use tokio_rustls::TlsAcceptor;

pub(crate) struct Certificates(Mutex<TlsAcceptor>);

impl Certificates {
    pub(crate) fn load(cert: &Path, key: &Path) -> anyhow::Result<Self> {
        let chain = CertificateDer::pem_slice_iter(read(cert)?.as_bytes())
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty())
            .with_context(|| format!("{} holds no PEM certificate", cert.display()))?;
        let private = PrivateKeyDer::from_pem_slice(read(key)?.as_bytes())
            .with_context(|| format!("{} holds no PEM private key", key.display()))?;
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but is light to build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, private)
            .with_context(|| format!("cannot use {} with {}", cert.display(), key.display()))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self(Mutex::new(Arc::new(config).into())))
    }

    pub(crate) fn replace(&self, next: Self) {
        *self.0.lock() = next.0.into_inner();
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        self.0.lock().clone()
    }
}

fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(rex_config::decode_text(&bytes))
}
