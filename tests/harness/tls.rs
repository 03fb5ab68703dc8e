//! Self-signed certificates for 127.0.0.1, and clients that trust just one.

use super::{Connection, Project, Request, Response, Server};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use std::io::{self, BufReader};
use std::sync::Arc;

pub(crate) struct Certificate(CertificateDer<'static>);

impl Certificate {
    pub(crate) const SETTINGS: &str = "tls.cert = 'cert.pem'\ntls.key = 'key.pem'\n";

    /// Makes a new one, and saves it where [`Self::SETTINGS`] says.
    pub(crate) fn issue(project: &Project) -> Self {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        project.save("cert.pem", issued.cert.pem());
        project.save("key.pem", issued.signing_key.serialize_pem());
        Self(issued.cert.der().clone())
    }

    pub(crate) fn client_config(&self, protocols: &[&str]) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.clone()).unwrap();
        #[expect(deprecated, reason = "ring is the only provider that is built")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let mut config = builder.with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
        Arc::new(config)
    }

    /// A GET over HTTP/1.1. An error if the server shows another certificate.
    pub(crate) fn get(&self, server: &Server, target: &str) -> io::Result<Response> {
        let name = ServerName::from(server.address.ip());
        let session = ClientConnection::new(self.client_config(&["http/1.1"]), name).unwrap();
        let stream = StreamOwned::new(session, server.connect().0.into_inner());
        Connection(BufReader::new(stream)).exchange(&Request::new(server.address, "GET", target))
    }
}
