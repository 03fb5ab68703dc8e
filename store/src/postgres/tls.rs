//! Encrypts a connection, and checks the server's certificate as far as `sslmode` asks.

use crate::pem_file;
use rex_config::{ClientTls, SslMode};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use std::path::Path;
use std::sync::Arc;
use tokio_postgres_rustls::MakeRustlsConnect;

/// It reads the files each time, so a renewed certificate needs no restart.
pub(super) fn connector(
    mode: SslMode,
    files: &ClientTls,
    binds_channel: bool,
) -> Result<MakeRustlsConnect, String> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is light to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let trusted = match &files.authorities {
        _ if mode < SslMode::VerifyCa => Vec::new(),
        Some(path) => certificates("tls_ca", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    let algorithms = provider.signature_verification_algorithms;
    let verifier = Arc::new(Verifier { mode, binds_channel, trusted, roots, algorithms });
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(verifier);
    let Some((cert, key)) = &files.identity else {
        return Ok(MakeRustlsConnect::new(builder.with_no_client_auth()));
    };
    let bad_key = |error: String| format!("[db] tls_key: {}: {error}", key.display());
    let private = PrivateKeyDer::from_pem_slice(&pem_file::read("tls_key", key)?);
    let private = private.map_err(|error| bad_key(error.to_string()))?;
    let config = builder.with_client_auth_cert(certificates("tls_cert", cert)?, private);
    config.map(MakeRustlsConnect::new).map_err(|error| bad_key(error.to_string()))
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<_, _> = CertificateDer::pem_slice_iter(&pem_file::read(key, path)?).collect();
    all.map_err(|error| format!("[db] {key}: {}: {error}", path.display()))
}

#[derive(Debug)]
struct Verifier {
    mode: SslMode,
    /// The login proves that the server is the one whose certificate was shown.
    binds_channel: bool,
    trusted: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// Where any certificate will do, it proves nothing that the server has its key. The check is
    /// then left out, since it can't read the old kind of certificate that many servers have.
    fn check_signature(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        let matters = self.mode >= SslMode::VerifyCa || self.binds_channel;
        if matters { check() } else { Ok(HandshakeSignatureValid::assertion()) }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.mode >= SslMode::VerifyCa {
            let parsed = ParsedCertificate::try_from(shown)?;
            let (roots, all) = (&self.roots, self.algorithms.all);
            match verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, all)
            {
                // PostgreSQL's manual makes a self-signed certificate that is marked as an
                // authority's, which the usual rules refuse in a server. They look at its dates first.
                Err(Error::InvalidCertificate(
                    CertificateError::Other(_) | CertificateError::UnknownIssuer,
                )) if self.trusted.iter().any(|trusted| trusted[..] == shown[..]) => {}
                result => result?,
            }
            if self.mode == SslMode::VerifyFull {
                verify_server_name(&parsed, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_signature(|| verify_tls12_signature(message, shown, signature, &self.algorithms))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_signature(|| verify_tls13_signature(message, shown, signature, &self.algorithms))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
