//! Opens outbound connections. A name is resolved once, and only the addresses that pass the rule
//! are dialled, so a second DNS answer can't lead anywhere else.

use super::address::AddressRule;
use super::error::Cause;
use super::trust::{handshake_failure, tls_config};
use crate::budget::{Share, SlotKind};
use futures_util::stream::{FuturesUnordered, StreamExt};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, Semaphore};
use tokio::task::spawn_blocking;
use tokio_rustls::TlsConnector;
use url::Url;

/// Each lookup takes a blocking thread, and slow DNS must leave some for reading files.
const MAX_LOOKUPS: usize = 8;
/// How long one address has to answer before the next is tried beside it, as in RFC 8305.
const NEXT_ADDRESS_DELAY: Duration = Duration::from_millis(250);

pub(super) trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub(super) type Stream = TokioIo<Box<dyn Transport>>;

pub(super) struct Connector {
    rule: AddressRule,
    lookups: Arc<Semaphore>,
    /// Made at the first HTTPS request: reading the system's roots would slow every start.
    tls: OnceCell<Arc<ClientConfig>>,
}

impl Connector {
    pub(super) fn new(rule: AddressRule) -> Self {
        Self { rule, lookups: Arc::new(Semaphore::new(MAX_LOOKUPS)), tls: OnceCell::new() }
    }

    #[cfg(test)]
    pub(super) fn trusting(self, roots: Vec<rustls::pki_types::CertificateDer<'static>>) -> Self {
        Self { tls: OnceCell::new_with(tls_config(roots).ok()), ..self }
    }

    /// The caller holds a descriptor for the connection.
    pub(super) async fn connect(&self, url: &Url, budget: &Share) -> Result<Stream, Cause> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let port = url.port_or_known_default().unwrap_or_default();
        let addresses = self.resolve(host, port).await?;
        let tcp = connect_to_any(addresses, budget).await.map_err(|error| Cause::of(&error))?;
        tcp.set_nodelay(true).map_err(|error| Cause::of(&error))?;
        if url.scheme() != "https" {
            return Ok(TokioIo::new(Box::new(tcp)));
        }
        let name = ServerName::try_from(host.to_owned()).map_err(|error| Cause::of(&error))?;
        let config = self.tls.get_or_try_init(system_tls_config).await?.clone();
        match TlsConnector::from(config).connect(name, tcp).await {
            Ok(tls) => Ok(TokioIo::new(Box::new(tls))),
            Err(error) => Err(handshake_failure(&error)),
        }
    }

    /// Gives at least one address.
    async fn resolve(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>, Cause> {
        let found = self.look_up(host, port).await;
        let found = found.map_err(|error| Cause::Unresolved(error.to_string()))?;
        let (allowed, refused): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|&address| self.rule.allows(host, address));
        match (&allowed[..], &refused[..]) {
            ([_, ..], _) => Ok(allowed),
            ([], [address, ..]) => Err(Cause::NotPublic(*address)),
            ([], []) => Err(Cause::Unresolved("it has no address".into())),
        }
    }

    async fn look_up(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        if let Ok(ip) = host.parse() {
            return Ok(vec![SocketAddr::new(ip, port)]);
        }
        let permit = self.lookups.clone().acquire_owned().await.map_err(io::Error::other)?;
        let name = (host.to_owned(), port);
        let look_up = move || {
            // Held by the thread, which goes on after its request has timed out.
            let _permit = permit;
            name.to_socket_addrs().map(Iterator::collect)
        };
        spawn_blocking(look_up).await?
    }
}

/// Tries the next address whenever one fails or stays silent, and takes the first that answers.
pub(super) async fn connect_to_any(
    addresses: Vec<SocketAddr>,
    budget: &Share,
) -> io::Result<TcpStream> {
    let mut attempts = FuturesUnordered::new();
    let mut extra_descriptors = Vec::new();
    let mut last_error = io::Error::from(io::ErrorKind::AddrNotAvailable);
    for address in alternate_families(addresses) {
        if attempts.len() > extra_descriptors.len() {
            match budget.try_slots(SlotKind::Descriptor, 1) {
                Some(descriptor) => extra_descriptors.push(descriptor),
                // With no descriptor to try one beside them, the silent attempts are given up.
                None => attempts.clear(),
            }
        }
        attempts.push(TcpStream::connect(address));
        match tokio::time::timeout(NEXT_ADDRESS_DELAY, attempts.next()).await {
            Ok(Some(Ok(stream))) => return Ok(stream),
            Ok(Some(Err(error))) => last_error = error,
            Ok(None) | Err(_) => {}
        }
    }
    while let Some(attempt) = attempts.next().await {
        match attempt {
            Ok(stream) => return Ok(stream),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

/// Keeps the resolver's order within each family, so that a broken one costs a single delay.
fn alternate_families(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let first_is_v4 = addresses.first().is_some_and(SocketAddr::is_ipv4);
    let (preferred, others): (Vec<_>, Vec<_>) =
        addresses.into_iter().partition(|address| address.is_ipv4() == first_is_v4);
    let mut others = others.into_iter();
    let mut alternating = Vec::new();
    for address in preferred {
        alternating.push(address);
        alternating.extend(others.next());
    }
    alternating.extend(others);
    alternating
}

async fn system_tls_config() -> Result<Arc<ClientConfig>, Cause> {
    let found = spawn_blocking(rustls_native_certs::load_native_certs).await;
    let found = found.map_err(|error| Cause::of(&error))?;
    if found.certs.is_empty() {
        let detail = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
        return Err(Cause::Failed(format!(
            "found no root certificates{detail}; install the system's, or set SSL_CERT_FILE"
        )));
    }
    tls_config(found.certs)
}
