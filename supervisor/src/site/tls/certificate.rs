//! A certificate with its key, ready for handshakes.

use anyhow::Context;
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ResolvesServerCert;
use rustls::sign::CertifiedKey;
use std::sync::Arc;
use yasna::tags::TAG_UTCTIME;
use yasna::{ASN1Result, BERReader};

#[derive(Clone, Debug)]
pub(super) struct Certificate {
    pub(super) key: Arc<CertifiedKey>,
    /// In Unix milliseconds. `None` if the dates can't be read, which is for clients to judge.
    pub(super) valid: Option<std::ops::Range<u64>>,
}

/// Some PEM text, and what to call it in a message.
pub(super) struct Pem<'a> {
    pub(super) text: &'a str,
    pub(super) name: &'a str,
}

impl Certificate {
    pub(super) fn from_pem(chain: &Pem<'_>, key: &Pem<'_>) -> anyhow::Result<Self> {
        let certificates = CertificateDer::pem_slice_iter(chain.text.as_bytes())
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty())
            .with_context(|| format!("{} holds no PEM certificate", chain.name))?;
        let private = PrivateKeyDer::from_pem_slice(key.text.as_bytes())
            .with_context(|| format!("{} holds no PEM private key", key.name))?;
        let valid = validity(&certificates[0]).ok();
        let key = CertifiedKey::from_der(certificates, private, &provider())
            .with_context(|| format!("cannot use {} with {}", chain.name, key.name))?;
        Ok(Self { key: Arc::new(key), valid })
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but is light to build")]
pub(super) fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// The settings for handshakes that show these certificates, and offer these protocols.
pub(super) fn server_config(
    certificates: Arc<dyn ResolvesServerCert>,
    protocols: &[&[u8]],
) -> anyhow::Result<Arc<ServerConfig>> {
    let mut config = ServerConfig::builder_with_provider(Arc::new(provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(certificates);
    config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
    Ok(Arc::new(config))
}

/// The dates are the fifth field of the signed part (RFC 5280, section 4.1). rustls doesn't give them.
fn validity(certificate: &[u8]) -> ASN1Result<std::ops::Range<u64>> {
    let fields =
        |der: &[u8]| yasna::parse_der(der, |it| it.collect_sequence_of(|it| it.read_der()));
    let invalid = || yasna::ASN1Error::new(yasna::ASN1ErrorKind::Invalid);
    let signed = fields(fields(certificate)?.first().ok_or_else(invalid)?)?;
    yasna::parse_der(signed.get(4).ok_or_else(invalid)?, |dates| {
        dates.read_sequence(|dates| Ok(time_ms(dates.next())?..time_ms(dates.next())?))
    })
}

fn time_ms(reader: BERReader<'_, '_>) -> ASN1Result<u64> {
    let seconds = match reader.lookahead_tag()? {
        TAG_UTCTIME => reader.read_utctime()?.datetime().unix_timestamp(),
        _ => reader.read_generalized_time()?.datetime().unix_timestamp(),
    };
    Ok(u64::try_from(seconds).unwrap_or(0) * 1000)
}
