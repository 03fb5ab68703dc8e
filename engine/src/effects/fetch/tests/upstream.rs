//! A scripted HTTP server on a free loopback port.

use parking_lot::Mutex;
use rcgen::{CertificateParams, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

#[derive(Clone)]
pub(super) struct Upstream {
    pub(super) address: SocketAddr,
    /// Each request, as it came over the wire.
    requests: Arc<Mutex<Vec<String>>>,
    connections: Arc<AtomicUsize>,
}

impl Upstream {
    pub(super) async fn start() -> Self {
        Self::listen(None).await
    }

    /// Also gives the roots that trust it, as 127.0.0.1.
    pub(super) async fn start_secure(
        params: &CertificateParams,
    ) -> (Self, Vec<CertificateDer<'static>>) {
        let pair = KeyPair::generate().unwrap();
        let key = PrivatePkcs8KeyDer::from(pair.serialize_der());
        let certificate = params.self_signed(&pair).unwrap().der().clone();
        let roots = vec![certificate.clone()];
        #[expect(deprecated, reason = "ring is the only provider that is built")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ServerConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = builder.with_single_cert(vec![certificate], key.into()).unwrap();
        (Self::listen(Some(Arc::new(config).into())).await, roots)
    }

    async fn listen(tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let upstream = Self { address, requests: Arc::default(), connections: Arc::default() };
        let server = upstream.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                server.connections.fetch_add(1, Ordering::SeqCst);
                let (server, tls) = (server.clone(), tls.clone());
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => server.serve(tls.accept(stream).await.ok()?).await,
                        None => server.serve(stream).await,
                    }
                });
            }
        });
        upstream
    }

    pub(super) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub(super) fn requests(&self) -> Vec<String> {
        self.requests.lock().clone()
    }

    pub(super) fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> Option<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                stream.read_line(&mut head).await.ok().filter(|&count| count > 0)?;
            }
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
            let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
            stream.read_exact(&mut body).await.ok()?;
            self.requests.lock().push(format!("{head}{}", String::from_utf8_lossy(&body)));
            stream.write_all(reply(head.split(' ').nth(1)?)?.as_bytes()).await.ok()?;
            stream.flush().await.ok()?;
        }
    }
}

/// `None` hangs up.
fn reply(target: &str) -> Option<String> {
    let redirect = |status: &str, location: &str| {
        format!("HTTP/1.1 {status} Moved\r\nlocation: {location}\r\ncontent-length: 0\r\n\r\n")
    };
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    Some(match path {
        "/hang-up" => return None,
        "/silent" => String::new(),
        "/stalls" => "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\no".into(),
        "/chunked" => "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\nconnection: x-hop\r\n\
                       x-hop: 1\r\nkeep-alive: 1\r\nx-kept: 1\r\n\r\n1\r\no\r\n1\r\nk\r\n0\r\n\r\n"
            .into(),
        "/301" | "/302" | "/303" | "/307" | "/308" => redirect(&path[1..], query),
        _ => "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok".into(),
    })
}
