//! What the rest of the server asks of TLS: handshakes, renewal and its status.

use super::acme::{self, Challenges, Keeper};
use super::certificate::server_config;
use super::files::CertificateFiles;
use super::shown::{CertificateStatus, Shown};
use crate::site::served::Site;
use rex_config::{Acme, Tls};
use rustls::ServerConfig;
use rustls::server::Acceptor;
use std::io;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::sync::CancellationToken;

pub(crate) struct Certificates {
    config: Arc<ServerConfig>,
    shown: Arc<Shown>,
    source: Source,
}

enum Source {
    Files(Arc<CertificateFiles>),
    Acme(Box<tokio::sync::Mutex<Keeper>>, Challenges),
}

impl Certificates {
    pub(crate) fn from_files(paths: &Tls) -> anyhow::Result<Self> {
        let shown = Arc::<Shown>::default();
        let files = CertificateFiles::load(paths, shown.clone())?;
        Self::new(shown, Source::Files(Arc::new(files)))
    }

    /// They are kept in this site's database. Returns with those that are there already.
    pub(crate) async fn by_acme(settings: &Acme, site: &Site) -> anyhow::Result<Self> {
        let shown = Arc::<Shown>::default();
        let services = &site.release().services;
        let keeper = Keeper::start(settings, services, shown.clone()).await;
        let challenges = Challenges::new(services.store.clone());
        Self::new(shown, Source::Acme(Box::new(keeper.into()), challenges))
    }

    fn new(shown: Arc<Shown>, source: Source) -> anyhow::Result<Self> {
        let config = server_config(shown.clone(), &[b"h2", b"http/1.1"])?;
        Ok(Self { config, shown, source })
    }

    /// Renews them until `stopping` fires. Call it once the listeners can answer the authority.
    pub(crate) async fn keep_fresh(self: Arc<Self>, stopping: CancellationToken) {
        match &self.source {
            Source::Files(files) => {
                stopping.run_until_cancelled(files.clone().keep_fresh()).await;
            }
            Source::Acme(keeper, _) => keeper.lock().await.run(&stopping).await,
        }
    }

    /// For a reload, which may have changed the paths.
    pub(crate) fn reread(&self, paths: &Tls) -> anyhow::Result<()> {
        match &self.source {
            Source::Files(files) => files.reread(Some(paths)),
            Source::Acme(..) => Ok(()),
        }
    }

    pub(crate) fn statuses(&self) -> Vec<CertificateStatus> {
        self.shown.statuses()
    }

    /// What to answer, if this request over plain HTTP is an authority's check of a domain.
    pub(crate) async fn answer_challenge(&self, domain: &str, path: &str) -> Option<String> {
        let Source::Acme(_, challenges) = &self.source else { return None };
        challenges.http_answer(domain, path).await
    }

    /// `None` if the client was an authority, which wants no more than the handshake.
    pub(crate) async fn handshake<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
    ) -> io::Result<Option<TlsStream<S>>> {
        let start = LazyConfigAcceptor::new(Acceptor::default(), socket).await?;
        if let Source::Acme(_, challenges) = &self.source
            && let Some(domain) = acme::challenged_domain(&start.client_hello())
            && let Some(config) = challenges.tls_answer(&domain).await
        {
            start.into_stream(config).await?.shutdown().await.ok();
            return Ok(None);
        }
        start.into_stream(self.config.clone()).await.map(Some)
    }
}
