//! The server's life: start-up, signals, and a graceful end.

use super::target::Target;
use crate::admin::Admin;
use crate::front::{self, Browsers, Certificates, Listener, Timeouts};
use crate::pool::Nursery;
use crate::reload::{Reloader, Watched};
use crate::server::Server;
use crate::site::{Blueprint, Draft, Site};
use crate::threads::Threads;
use anyhow::Context;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rex_config::{Config, DbChoice, Overrides};
use sd_notify::NotifyState;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// How long the other workers have to start once the first has proved the code.
const STAFFING_PATIENCE: Duration = Duration::from_secs(60);
/// How long workers and databases have to close once no request is left.
const CLOSING_PATIENCE: Duration = Duration::from_secs(5);
const MAX_ADMIN_CONNECTIONS: usize = 64;
const RESERVED_DESCRIPTORS: usize = 128;
const MAX_DESCRIPTORS: u64 = 1 << 20;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// Worker processes [default: the number of cores]
    #[arg(long, value_name = "N", value_parser = Overrides::parse_workers)]
    workers: Option<usize>,
    /// The address to listen on [default: 0.0.0.0, or 127.0.0.1 with --dev]
    #[arg(long, value_parser = Overrides::parse_host)]
    host: Option<String>,
    /// The port to listen on; 0 picks a free one [default: 3000]
    #[arg(long)]
    port: Option<u16>,
    /// The database: memory, a SQLite file, or a redis:// URL [default: data.db]
    #[arg(long)]
    db: Option<String>,
    /// Serve status, metrics and reload on this address
    #[arg(long, value_name = "HOST:PORT", value_parser = Overrides::parse_admin)]
    admin: Option<String>,
    /// Don't log each request
    #[arg(long)]
    quiet: bool,
    /// Show errors in the browser, and refresh it on save
    #[arg(long)]
    dev: bool,
}

/// Not left to clap, whose message would repeat the URL with its password.
pub(super) fn parse_db(flag: Option<&str>) -> Result<Option<DbChoice>, super::WrongUsage> {
    flag.map(str::parse).transpose().map_err(|cause| super::WrongUsage(format!("--db: {cause}")))
}

pub(super) fn run(options: Options) -> anyhow::Result<()> {
    let Options { target, workers, host, port, db, admin, quiet, dev } = options;
    let (db, quiet) = (parse_db(db.as_deref())?, quiet.then_some(true));
    let (root, blueprints) =
        target.discover(Overrides { workers, host, port, db, admin, quiet, log_format: None })?;
    // Before any thread starts, because this changes the environment.
    let activated =
        listenfd::ListenFd::from_env().take_tcp_listener(0).context("socket activation")?;
    raise_descriptor_limit();
    crate::allocator::return_large_blocks();
    crate::logging::start(root.config.log.format)?;
    let threads = root.config.server.threads.unwrap_or((crate::cores() / 2).max(1));
    super::block_on(async {
        let threads = Threads::start(threads)?;
        let (mut signals, hang_up) = (Signals::arm()?, signal(SignalKind::hangup())?);
        let (server, reloader) = tokio::select! {
            started = start(root.config, blueprints, threads, activated, dev) => started?,
            () = signals.stop() => return Ok(()),
        };
        tokio::spawn(reload_on(hang_up, reloader));
        signals.stop().await;
        stop(&server, &mut signals).await;
        Ok(())
    })
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn arm() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

async fn reload_on(mut hang_up: Signal, reloader: Reloader) {
    while hang_up.recv().await.is_some() {
        // A refusal is in the log already.
        reloader.reload().await.ok();
    }
}

/// The usual soft limit of 1,024 is there for `select`, which nothing here uses.
fn raise_descriptor_limit() {
    if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard.min(MAX_DESCRIPTORS).max(soft), hard).ok();
    }
}

/// Clients must not take the descriptors that replacing a worker or reloading needs.
fn descriptors_for_clients(server: &Server) -> usize {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(usize::MAX, |(soft, _)| soft as usize);
    let workers: usize = server.sites.iter().map(|site| site.first_config.workers.count).sum();
    limit.saturating_sub(RESERVED_DESCRIPTORS + 2 * workers).max(limit / 4)
}

async fn start(
    config: Config,
    blueprints: Vec<Blueprint>,
    threads: Threads,
    activated: Option<std::net::TcpListener>,
    dev: bool,
) -> anyhow::Result<(Arc<Server>, Reloader)> {
    let certificates =
        config.tls.as_ref().map(|tls| Certificates::load(&tls.cert, &tls.key)).transpose()?;
    let (host, port) = (config.server.host_or_default(dev), config.server.port);
    let public = match activated {
        Some(socket) => front::adopt(socket)?,
        None => front::bind((host, port), &format!("{host}:{port}"))?,
    };
    let admin =
        config.admin.listen.as_deref().map(|address| front::bind(address, address)).transpose()?;
    let (sites, watched) = start_sites(blueprints, Nursery::start(threads.clone())?).await?;
    let mut server = Server::new(config, sites);
    (server.certificates, server.browsers) =
        (certificates.map(Arc::new), dev.then(Browsers::default));
    let server = Arc::new(server);
    let reloader = Reloader::start(server.clone(), watched).context("cannot watch the project")?;
    listen(&server, &reloader, threads, public, admin)?;
    sd_notify::notify(&[NotifyState::Ready]).ok();
    Ok((server, reloader))
}

/// Also gives what to watch for each.
async fn start_sites(
    blueprints: Vec<Blueprint>,
    nursery: Nursery,
) -> anyhow::Result<(Vec<Site>, Vec<Watched>)> {
    let (mut sites, mut watched) = (Vec::new(), Vec::new());
    for blueprint in blueprints {
        let name = blueprint.name().to_owned();
        let draft = Draft::read(&blueprint)?;
        watched.push(Watched::of(&draft));
        let site = Site::start(blueprint, draft, nursery.clone()).await;
        sites.push(if name.is_empty() {
            site?
        } else {
            site.with_context(|| format!("site {name:?}"))?
        });
    }
    for site in &sites {
        let staffed = tokio::time::timeout(STAFFING_PATIENCE, site.pool.fully_staffed()).await;
        staffed.ok().context("not all workers could be started; the log says why")?;
        let on = |layer| if layer { "on" } else { "off" };
        tracing::info!(
            site = site.name,
            routes = %site.release().project.routes_folder().display(),
            scripts = site.release().generation.setup.scripts.len(),
            workers = site.first_config.workers.count,
            seccomp = on(site.sandbox.seccomp),
            landlock = on(site.sandbox.landlock),
            db = %site.blueprint.database,
            "ready",
        );
        if let Some(warning) = site.blueprint.database_warning() {
            tracing::warn!(site = site.name, "{warning}");
        }
    }
    Ok((sites, watched))
}

fn listen(
    server: &Arc<Server>,
    reloader: &Reloader,
    threads: Threads,
    public: TcpListener,
    admin: Option<TcpListener>,
) -> std::io::Result<()> {
    let limits = &server.config.server;
    let timeouts = Timeouts {
        header: limits.header_timeout,
        idle: limits.idle_timeout,
        write: limits.write_timeout,
    };
    let scheme = if server.certificates.is_some() { "https" } else { "http" };
    let mut announcement = format!("listening on {scheme}://{}\n", public.local_addr()?);
    let public = Listener {
        socket: public,
        certificates: server.certificates.clone(),
        timeouts,
        max_connections: limits.max_connections.min(descriptors_for_clients(server)),
        threads: threads.clone(),
        stopping: server.stopping.clone(),
        tasks: server.tasks.clone(),
    };
    server.tasks.spawn(public.serve(server.clone()));
    if let Some(socket) = admin {
        announcement += &format!("admin on http://{}\n", socket.local_addr()?);
        // It goes on through the drain, so that `/healthz` can say so.
        let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
        let max_connections = MAX_ADMIN_CONNECTIONS;
        let listener = Listener {
            socket,
            certificates: None,
            timeouts,
            max_connections,
            threads,
            stopping,
            tasks,
        };
        tokio::spawn(
            listener.serve(Arc::new(Admin { server: server.clone(), reloader: reloader.clone() })),
        );
    }
    std::io::stdout().write_all(announcement.as_bytes()).ok();
    Ok(())
}

async fn stop(server: &Server, signals: &mut Signals) {
    sd_notify::notify(&[NotifyState::Stopping]).ok();
    tracing::info!("finishing the requests under way; signal again to stop at once");
    let grace = server.sites.iter().map(|site| site.release().config().server.shutdown_grace).max();
    let cut_short_by = tokio::select! {
        () = server.drain() => None,
        () = signals.stop() => Some("a second signal"),
        () = tokio::time::sleep(grace.unwrap_or_default()) => Some("shutdown_grace_ms"),
    };
    match cut_short_by {
        None => drop(tokio::time::timeout(CLOSING_PATIENCE, server.close()).await),
        Some(cause) => tracing::warn!(cause, "stopping with requests still under way"),
    }
}
