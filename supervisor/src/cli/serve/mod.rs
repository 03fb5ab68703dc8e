//! Serving, which is what the program does when it is given no command: the flags, and start-up.

mod descriptors;
mod listeners;
mod pid_file;
mod running;
mod signals;
mod sites;
mod systemd;

use super::target::{Target, default_admin_address};
use crate::operations::admin::Admin;
use crate::operations::upgrade::{FixedSettings, Predecessor, Relaunch, Upgrader};
use crate::site::dev_clients::DevClients;
use crate::site::reload::Reloader;
use crate::site::server::Server;
use crate::site::tls::Certificates;
use anyhow::Context;
use listeners::Listeners;
use rex_config::{Config, DbChoice, Overrides};
use rex_engine::pool::Spawner;
use rex_engine::threads::Threads;
use rex_project::SiteSource;
use running::{RunningServer, UpgradeTriggers};
use signals::Signals;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::signal::unix::Signal;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// Worker processes [default: the number of cores]
    #[arg(long, value_name = "N", value_parser = Overrides::parse_workers)]
    workers: Option<usize>,
    /// The address to listen on, or unix:PATH [default: 0.0.0.0, or 127.0.0.1 with --dev]
    #[arg(long, value_parser = Overrides::parse_host)]
    host: Option<String>,
    /// The port to listen on; 0 picks a free one [default: 3000]
    #[arg(short, long)]
    port: Option<u16>,
    /// The database: memory, a SQLite file, or a postgres:// or redis:// URL [default: data.db]
    #[arg(long)]
    db: Option<String>,
    /// Serve status, metrics, reload and upgrade on this address, or on unix:PATH
    #[arg(long, value_name = "HOST:PORT", value_parser = Overrides::parse_admin)]
    admin: Option<String>,
    /// Keep the supervisor's pid in this file, through upgrades
    #[arg(long, value_name = "FILE")]
    pid_file: Option<PathBuf>,
    /// Don't log each request
    #[arg(long)]
    quiet: bool,
    /// Show errors in the browser, and refresh it on save. Stays on loopback without --host
    #[arg(long)]
    dev: bool,
}

/// Not left to clap, whose message would repeat the URL with its password.
pub(super) fn parse_db(flag: Option<&str>) -> Result<Option<DbChoice>, super::WrongUsage> {
    flag.map(str::parse).transpose().map_err(|cause| super::WrongUsage(format!("--db: {cause}")))
}

pub(super) fn run(options: Options) -> anyhow::Result<()> {
    let predecessor = Predecessor::greet()?;
    let result = serve(options, predecessor.as_ref());
    if let (Err(error), Some(predecessor)) = (&result, &predecessor)
        && predecessor.report_failure(error)
    {
        // The two share a log, which should have the error once, and in its own format.
        crate::operations::logging::flush();
        std::process::exit(1);
    }
    result
}

fn serve(options: Options, predecessor: Option<&Predecessor>) -> anyhow::Result<()> {
    let Options { target, workers, host, port, db, admin, pid_file, quiet, dev } = options;
    let db = parse_db(db.as_deref())?;
    let quiet = quiet.then_some(true);
    let has_host_flag = host.is_some();
    let flags = Overrides { workers, host, port, db, admin, quiet, ..Overrides::default() };
    let (root, mut sources) = target.discover(flags)?;
    if dev {
        sources = sources.into_iter().map(SiteSource::with_env_file).collect();
    }
    let mut config = root.config;
    // The file and the environment are written for production, and `--dev` shows source code.
    if dev && !has_host_flag {
        config.server.keep_on_this_machine();
    }
    if dev {
        config.turn_acme_off();
    }
    if config.admin.listen.is_none() {
        config.admin.listen = default_admin_address()?;
    }
    let activated = systemd::take_activated_sockets().context("socket activation")?;
    descriptors::raise_limit();
    rex_system::allocator::return_large_blocks();
    crate::operations::logging::init(&config.log)?;
    if let Some(limit) = rex_system::cgroup::memory_limit() {
        tracing::info!(
            limit_mb = limit >> 20,
            buffer_limit_mb = config.server.buffer_limit >> 20,
            memory_limit_mb = config.server.memory_limit >> 20,
            "the cgroup limits memory; settings that are left out fit within it",
        );
    }
    let start_up = StartUp { config, sources, dev, pid_file, activated, predecessor };
    super::block_on(async {
        let Signals { mut stop, reload, upgrade } = Signals::arm()?;
        let (upgrader, requests) = Upgrader::new();
        let running = tokio::select! {
            started = start_up.run(reload, upgrader) => started?,
            () = stop.next() => return Ok(()),
        };
        running.run(stop, UpgradeTriggers { signal: upgrade, requests }).await;
        Ok(())
    })
}

struct StartUp<'a> {
    config: Config,
    sources: Vec<SiteSource>,
    dev: bool,
    pid_file: Option<PathBuf>,
    activated: Vec<OwnedFd>,
    predecessor: Option<&'a Predecessor>,
}

impl StartUp<'_> {
    /// Returns once connections are being accepted.
    async fn run(self, reload_signal: Signal, upgrader: Upgrader) -> anyhow::Result<RunningServer> {
        let Self { config, sources, dev, pid_file, activated, predecessor } = self;
        let relaunch = Relaunch::of_this_process();
        let fixed_settings = FixedSettings::of(&config, &sources, dev);
        let mut certificates = config.tls.as_ref().map(Certificates::from_files).transpose()?;
        let sockets = match predecessor {
            Some(predecessor) => predecessor.take_sockets(&fixed_settings)?,
            None => listeners::bind(&config, dev, activated)?,
        };
        let threads = config.server.threads.unwrap_or_else(default_threads);
        let threads = Threads::start(threads)?;
        let spawner = Spawner::start(threads.clone())?;
        let started = sites::start(&config, sources, &spawner, threads.count()).await?;

        if let Some((acme, site)) = config.acme.as_ref().zip(started.sites.first()) {
            certificates = Some(Certificates::by_acme(acme, site).await?);
        }

        let mut server = Server::new(config, started.sites);
        server.certificates = certificates.map(Arc::new);
        server.dev_clients = dev.then(DevClients::default);
        let server = Arc::new(server);
        let reloader = Reloader::start(server.clone(), started.watch_lists)
            .context("cannot watch the project")?;
        tokio::spawn(reload_on(reload_signal, reloader.clone()));
        let admin = Admin { server: server.clone(), reloader, upgrader };
        let listeners = Listeners::new(sockets, admin, threads, started.max_connections);
        let mut running =
            RunningServer { server, listeners, spawner, relaunch, fixed_settings, pid_file };

        if let Some(predecessor) = predecessor {
            predecessor.wait_for_turn()?;
        }
        running.write_pid_file()?;
        crate::operations::logging::print_without_waiting(running.listeners.accept()?)?;
        let Server { sites, tasks, stopping, certificates, .. } = &*running.server;
        if let Some(certificates) = certificates {
            tasks.spawn(certificates.clone().keep_fresh(stopping.clone()));
        }
        for site in sites {
            tasks.spawn(rex_engine::jobs::run(site.engine.clone(), stopping.clone()));
            tokio::spawn(site.release().services.blobs.clone().keep_tidy(site.engine.name.clone()));
        }
        match predecessor {
            Some(predecessor) => predecessor.report_serving(),
            None => systemd::notify(sd_notify::NotifyState::Ready),
        }
        Ok(running)
    }
}

async fn reload_on(mut signal: Signal, reloader: Reloader) {
    while signal.recv().await.is_some() {
        // A refusal is in the log already.
        reloader.reload().await.ok();
    }
}

/// Half the cores, which leaves the rest to workers. But one thread would be the limit for routes that
/// mostly make calls, with a second core half idle.
fn default_threads() -> usize {
    let cores = rex_system::cores();
    (cores / 2).max(cores.min(2))
}
