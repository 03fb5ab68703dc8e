//! Which certificates an HTTPS upstream may show.

use super::error::{Cause, find_source};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use std::sync::Arc;

pub(super) fn tls_config(roots: Vec<CertificateDer<'static>>) -> Result<Arc<ClientConfig>, Cause> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is light to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.iter().cloned());
    let standard = WebPkiServerVerifier::builder_with_provider(store.into(), provider.clone())
        .build()
        .map_err(|error| Cause::of(&error))?;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Cause::of(&error))?;
    let verifier = Arc::new(Verifier { standard, roots });
    Ok(Arc::new(
        builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth(),
    ))
}

/// The cause of a failed handshake, with the fix if trusting the certificate would cure it.
pub(super) fn handshake_failure(error: &(dyn std::error::Error + 'static)) -> Cause {
    let cause = Cause::of(error);
    match find_source::<Error>(error) {
        Some(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
            Cause::UnknownIssuer(cause.to_string())
        }
        Some(error) if is_authority_used_as_server(error) => Cause::UntrustedAuthority,
        _ => cause,
    }
}

fn is_authority_used_as_server(error: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(cause)) = error else { return false };
    matches!(cause.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}

/// The standard rules, except that a server may show a trusted root itself. `openssl req -x509`
/// marks a self-signed certificate as an authority's, which those rules refuse in a server. Whoever
/// has a root's key could issue an acceptable certificate anyway.
#[derive(Debug)]
struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    roots: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.standard.verify_server_cert(shown, intermediates, name, ocsp_response, now) {
            // webpki reports this only for a certificate whose dates are valid. A test checks that.
            Err(error)
                if is_authority_used_as_server(&error)
                    && self.roots.iter().any(|root| root[..] == shown[..]) =>
            {
                verify_server_name(&ParsedCertificate::try_from(shown)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, shown, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, shown, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}
