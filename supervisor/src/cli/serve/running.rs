//! A server that is up: waits for a signal to stop or to be replaced, and sees that through.

use super::listeners::Listeners;
use super::signals::StopSignals;
use super::{pid_file, systemd};
use crate::operations::upgrade::{FixedSettings, Relaunch, Successor, UpgradeRequest};
use crate::site::server::Server;
use anyhow::ensure;
use rex_engine::pool::Spawner;
use rex_engine::spans::Exporter;
use rex_store::Location;
use sd_notify::NotifyState;
use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;

/// How long workers and databases have to close once no request is left.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);
/// After an upgrade, how long the admin listener's clients have to take their last answers.
const ADMIN_DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct RunningServer {
    pub(super) server: Arc<Server>,
    pub(super) listeners: Listeners,
    pub(super) spawner: Spawner,
    pub(super) relaunch: Relaunch,
    pub(super) fixed_settings: FixedSettings,
    pub(super) pid_file: Option<PathBuf>,
}

/// The two ways to ask for an upgrade.
pub(super) struct UpgradeTriggers {
    pub(super) signal: Signal,
    pub(super) requests: mpsc::Receiver<UpgradeRequest>,
}

impl UpgradeTriggers {
    /// Gives `None` for the signal, which takes no answer.
    async fn next(&mut self) -> Option<UpgradeRequest> {
        tokio::select! {
            Some(request) = self.requests.recv() => Some(request),
            _ = self.signal.recv() => None,
        }
    }

    async fn refuse_all(&mut self) -> Infallible {
        const CAUSE: &str = "an upgrade is under way already";
        loop {
            match self.next().await {
                Some(request) => {
                    request.send(Err(CAUSE.to_owned())).ok();
                }
                None => tracing::warn!("ignoring SIGUSR2: {CAUSE}"),
            }
        }
    }
}

impl RunningServer {
    pub(super) async fn run(mut self, mut stop: StopSignals, mut upgrades: UpgradeTriggers) {
        let was_replaced = tokio::select! {
            biased;
            () = self.until_replaced(&mut upgrades) => true,
            () = stop.next() => false,
        };
        drop(upgrades);
        if was_replaced {
            self.retire(&mut stop).await;
        } else {
            self.shut_down(&mut stop).await;
        }
    }

    async fn until_replaced(&mut self, upgrades: &mut UpgradeTriggers) {
        loop {
            let request = upgrades.next().await;
            let outcome = tokio::select! {
                outcome = self.upgrade() => outcome.map_err(|error| format!("{error:#}")),
                never = upgrades.refuse_all() => match never {},
            };
            match &outcome {
                Ok(pid) => tracing::info!(pid, "the new supervisor serves; this one drains"),
                Err(cause) => tracing::error!("upgrade failed; this supervisor serves on: {cause}"),
            }
            let was_replaced = outcome.is_ok();
            if let Some(request) = request {
                request.send(outcome).ok();
            }
            if was_replaced {
                return;
            }
        }
    }

    async fn upgrade(&mut self) -> anyhow::Result<u32> {
        ensure!(
            std::process::id() != 1,
            "this supervisor is PID 1, so its exit would end the container; replace the container"
        );
        ensure!(
            !self
                .server
                .sites
                .iter()
                .any(|site| crate::site::location(&site.source.db) == Location::Memory),
            "the memory backend's data would be lost; restart, or use SQLite or Redis"
        );
        let settings = self.fixed_settings.clone();
        let successor =
            Successor::start(&self.spawner, &self.relaunch, settings, &self.listeners.sockets)
                .await?;
        self.listeners.pause().await;
        match successor.let_serve().await {
            Ok(pid) => {
                // systemd hears only the main process, which until now is this one.
                systemd::notify(NotifyState::MainPid(pid));
                Ok(pid)
            }
            Err(error) => {
                self.listeners.accept()?;
                self.write_pid_file()?;
                Err(error)
            }
        }
    }

    pub(super) fn write_pid_file(&self) -> anyhow::Result<()> {
        self.pid_file.as_deref().map_or(Ok(()), pid_file::write)
    }

    /// The end after an upgrade. The sockets and the pid file are the successor's now.
    async fn retire(mut self, stop: &mut StopSignals) {
        self.listeners.sockets.public.clear();
        self.listeners.sockets.admin.clear();
        let server = self.server.clone();
        server.mark_replaced();
        if rex_system::fault_is_set("REX_FAULT_CLOSE_IDLE_AT_UPGRADE") {
            self.listeners.close_public();
        }
        // The first signal only ends the wait for idle connections, as it does at a shutdown.
        let second_signal = async {
            stop.next().await;
            self.listeners.close_public();
            stop.next().await;
        };
        drain(&server, second_signal).await;
        let admin_tasks = &self.listeners.admin_tasks;
        admin_tasks.close();
        tokio::time::timeout(ADMIN_DRAIN_TIMEOUT, admin_tasks.wait()).await.ok();
    }

    async fn shut_down(mut self, stop: &mut StopSignals) {
        systemd::notify(NotifyState::Stopping);
        tracing::info!("finishing the requests under way; signal again to stop at once");
        let config = &self.server.config;
        self.listeners.close_public();
        if !self.listeners.sockets.activated {
            remove_socket_file(config.server.host.as_deref());
        }
        drain(&self.server, stop.next()).await;
        remove_socket_file(config.admin.listen.as_deref());
        if let Some(path) = &self.pid_file {
            pid_file::remove(path);
        }
    }
}

/// Waits for the connections and jobs to end, and then closes the workers and the databases.
async fn drain(server: &Server, second_signal: impl Future<Output = ()>) {
    let grace = server.sites.iter().map(|site| site.release().config().server.shutdown_grace).max();
    let cut_short_by = tokio::select! {
        () = server.drain() => None,
        () = second_signal => Some("a second signal"),
        () = tokio::time::sleep(grace.unwrap_or_default()) => Some("shutdown_grace_ms"),
    };
    if let Some(cause) = cut_short_by {
        tracing::warn!(cause, "stopping with requests still under way, or connections open");
        return;
    }
    tokio::time::timeout(CLOSE_TIMEOUT, server.close()).await.ok();
    if let Some(exporter) = Exporter::get() {
        exporter.flush().await;
    }
}

fn remove_socket_file(address: Option<&str>) {
    if let Some(path) = address.and_then(rex_config::unix_path) {
        std::fs::remove_file(path).ok();
    }
}
