//! Proves to the authority that a domain leads here: over plain HTTP (RFC 8555, section 8.3), or
//! in a TLS handshake (RFC 8737).

use super::records::challenge_key;
use crate::site::tls::certificate::{provider, server_config};
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rex_store::{ANY_SIZE, Store};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::server::ClientHello;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use sha2::{Digest, Sha256};
use std::sync::Arc;

const HTTP_FOLDER: &str = "/.well-known/acme-challenge/";
const TLS_PROTOCOL: &[u8] = b"acme-tls/1";

pub(in crate::site::tls) struct Challenges(Store);

/// The domain that an authority has come to check, if that is what this client is.
pub(in crate::site::tls) fn challenged_domain(hello: &ClientHello<'_>) -> Option<String> {
    let is_authority = hello.alpn()?.eq([TLS_PROTOCOL]);
    hello.server_name().filter(|_| is_authority).map(str::to_owned)
}

impl Challenges {
    pub(in crate::site::tls) fn new(store: Store) -> Self {
        Self(store)
    }

    pub(in crate::site::tls) async fn http_answer(
        &self,
        domain: &str,
        path: &str,
    ) -> Option<String> {
        let token = path.strip_prefix(HTTP_FOLDER)?;
        let answer = self.stored(domain).await?;
        (answer.split_once('.')?.0 == token).then_some(answer)
    }

    /// The settings for a handshake whose certificate holds the answer.
    pub(in crate::site::tls) async fn tls_answer(&self, domain: &str) -> Option<Arc<ServerConfig>> {
        let answer = self.stored(domain).await?;
        let config = config_that_answers(domain, &answer);
        config
            .inspect_err(|cause| tracing::error!(domain, %cause, "cannot answer a challenge"))
            .ok()
    }

    /// It is the challenge's token, a dot, and the fingerprint of the account's key.
    async fn stored(&self, domain: &str) -> Option<String> {
        let row = self.0.get(&challenge_key(domain), ANY_SIZE).await.ok()??;
        String::from_utf8(row.into()).ok()
    }
}

fn config_that_answers(domain: &str, answer: &str) -> anyhow::Result<Arc<ServerConfig>> {
    let mut params = CertificateParams::new([domain.to_owned()])?;
    params.custom_extensions = vec![CustomExtension::new_acme_identifier(&Sha256::digest(answer))];
    let key = KeyPair::generate()?;
    let chain = vec![params.self_signed(&key)?.der().clone()];
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    // Not `from_der`, which would refuse the certificate for its critical extension.
    let certified = CertifiedKey::new(chain, provider().key_provider.load_private_key(key)?);
    server_config(Arc::new(SingleCertAndKey::from(certified)), &[TLS_PROTOCOL])
}
