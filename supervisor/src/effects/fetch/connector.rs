//! Opens outbound connections. A name is resolved once, and only the addresses that pass the rule
//! are dialled, so a second DNS answer can't lead anywhere else.

use super::address::AddressRule;
use super::error::Cause;
use super::trust::{tls_config, with_advice};
use super::within;
use hyper::Uri;
use hyper::http::uri::Scheme;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::Name;
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, Semaphore};
use tokio::task::spawn_blocking;
use tower_service::Service;

/// The pool finishes a connection in the background when its request finds another one first,
/// and there no request's timeout covers it.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// Each lookup takes a blocking thread, and slow DNS must leave some for reading files.
const MAX_LOOKUPS: usize = 8;

type Stream = MaybeHttpsStream<TokioIo<TcpStream>>;

#[derive(Clone)]
pub(super) struct Connector {
    rule: Arc<AddressRule>,
    lookups: Arc<Semaphore>,
    /// Made at the first HTTPS request: reading the system's roots would slow every start.
    tls: Arc<OnceCell<Arc<ClientConfig>>>,
}

impl Connector {
    pub(super) fn new(rule: AddressRule) -> Self {
        Self {
            rule: Arc::new(rule),
            lookups: Arc::new(Semaphore::new(MAX_LOOKUPS)),
            tls: Arc::default(),
        }
    }

    #[cfg(test)]
    pub(super) fn trusting(self, roots: Vec<rustls::pki_types::CertificateDer<'static>>) -> Self {
        Self { tls: Arc::new(OnceCell::new_with(tls_config(roots).ok())), ..self }
    }

    async fn connect(self, uri: Uri) -> Result<Stream, Cause> {
        let secure = uri.scheme() == Some(&Scheme::HTTPS);
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let port = uri.port_u16().unwrap_or(if secure { 443 } else { 80 });
        let mut tcp = HttpConnector::new_with_resolver(self.resolve(host, port).await?);
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        if !secure {
            return tcp.call(uri).await.map(Stream::Http).map_err(|error| Cause::of(&error));
        }
        let tls = self.tls.get_or_try_init(system_tls_config).await?.clone();
        HttpsConnector::from((tcp, tls))
            .call(uri)
            .await
            .map_err(|error| with_advice(Cause::of(&*error)))
    }

    async fn resolve(&self, host: &str, port: u16) -> Result<Allowed, Cause> {
        let unresolved = |cause: &str| Cause::Failed(format!("cannot resolve the host: {cause}"));
        let found = self.look_up(host, port).await.map_err(|error| unresolved(&error.to_string()));
        let (allowed, refused): (Vec<_>, Vec<_>) =
            found?.into_iter().partition(|&address| self.rule.allows(host, address));
        match (&allowed[..], &refused[..]) {
            ([_, ..], _) => Ok(Allowed(allowed)),
            ([], [address, ..]) => Err(Cause::NotPublic(*address)),
            ([], []) => Err(unresolved("it has no address")),
        }
    }

    async fn look_up(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        if let Ok(ip) = host.parse() {
            return Ok(vec![SocketAddr::new(ip, port)]);
        }
        let turn = self.lookups.clone().acquire_owned().await.map_err(io::Error::other)?;
        let name = (host.to_owned(), port);
        let look_up = move || {
            // Held by the thread, which goes on after its request has timed out.
            let _turn = turn;
            name.to_socket_addrs().map(Iterator::collect)
        };
        spawn_blocking(look_up).await?
    }
}

impl Service<Uri> for Connector {
    type Response = Stream;
    type Error = Cause;
    type Future = Pin<Box<dyn Future<Output = Result<Stream, Cause>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Cause>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        Box::pin(within(CONNECT_TIMEOUT, self.clone().connect(uri)))
    }
}

/// Stands in for DNS, so that hyper races IPv6 and IPv4 among these addresses alone.
#[derive(Clone)]
struct Allowed(Vec<SocketAddr>);

impl Service<Name> for Allowed {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = Infallible;
    type Future = Ready<Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Name) -> Self::Future {
        ready(Ok(self.0.clone().into_iter()))
    }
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
