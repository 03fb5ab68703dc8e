//! Has a project checked, as `check` does, before it is loaded.
//!
//! The serving process never parses Rex, so this starts a sandboxed worker for the one question.

use anyhow::{Context, bail, ensure};
use rex_engine::pool::Spawner;
use rex_project::{PendingRelease, Project};
use rex_protocol::{
    Answer, CheckInput, Checked, FileCall, Found, FrameReader, FromChecker, FromWorker, Launch,
    Lookup, ToWorker,
};
use rex_store::{Store, StoreError};
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::task::spawn_blocking;

const TIMEOUT: Duration = Duration::from_secs(30);
const MEMORY_BYTES: u64 = 1 << 30;
const MAX_ANSWER_BYTES: usize = 32 << 20;

/// The worker is gone when it returns.
pub(super) async fn check(
    pending: &PendingRelease,
    store: &Store,
    spawner: &Spawner,
) -> anyhow::Result<Checked> {
    if pending.setup.scripts.is_empty() {
        return Ok(Checked::default());
    }
    let project = Arc::new(pending.project.clone());
    let input = CheckInput {
        routes_dir: project.shown_path(""),
        scripts: pending.setup.scripts.clone(),
        chains: pending.routes.chains(),
        declarations: on_disk(&project, Project::declarations).await??,
        config_json: pending.setup.config_json.clone(),
    };
    let launch = Launch {
        parent: std::process::id(),
        memory_budget: MEMORY_BYTES,
        require_seccomp: project.config.workers.require_seccomp,
    };
    let worker = spawner.spawn(launch).await.context("no worker could be started")?;
    let answer =
        tokio::time::timeout(TIMEOUT, ask(worker.socket, input, pending, &project, store)).await;
    spawner.kill(worker.pid);
    worker.exit.await.ok();
    answer.ok().with_context(|| format!("it took over {} s", TIMEOUT.as_secs()))?
}

async fn on_disk<T: Send + 'static>(
    project: &Arc<Project>,
    work: impl FnOnce(&Project) -> T + Send + 'static,
) -> anyhow::Result<T> {
    let project = project.clone();
    Ok(spawn_blocking(move || work(&project)).await?)
}

async fn ask(
    socket: std::os::unix::net::UnixStream,
    input: CheckInput,
    pending: &PendingRelease,
    project: &Arc<Project>,
    store: &Store,
) -> anyhow::Result<Checked> {
    let mut socket = UnixStream::from_std(socket)?;
    // A worker that has no sandbox says so and exits, which may cut this short.
    send(&mut socket, &ToWorker::Check(Box::new(input))).await.ok();
    let mut reader = FrameReader::new(MAX_ANSWER_BYTES);
    loop {
        match reader.next_frame()? {
            Some(FromWorker::Check(FromChecker::Done(checked))) => return Ok(checked),
            Some(FromWorker::Check(FromChecker::Lookup(lookup))) => {
                send(&mut socket, &look_up(lookup, pending, project, store).await?).await?;
            }
            Some(FromWorker::Unconfined(cause)) => bail!("its worker has no sandbox: {cause}"),
            Some(_) => bail!("its worker gave a wrong answer"),
            None => {
                let count = socket.read(reader.space()).await?;
                ensure!(count > 0, "its worker died");
                reader.filled(count);
            }
        }
    }
}

async fn send(socket: &mut UnixStream, message: &impl Serialize) -> std::io::Result<()> {
    let mut frame = Vec::new();
    rex_protocol::write_frame(&mut frame, message);
    socket.write_all(&frame).await
}

async fn look_up(
    lookup: Lookup,
    pending: &PendingRelease,
    project: &Arc<Project>,
    store: &Store,
) -> anyhow::Result<Found> {
    match lookup {
        Lookup::Route(path) => Ok(pending.routes.has_route(&path).into()),
        Lookup::File(path) => on_disk(project, move |it| (!it.lacks_file(&path)).into()).await,
        Lookup::Sql(statements) => match store.describe(&pending.migrations, statements).await {
            Ok(descriptions) => Ok(Found::Descriptions(descriptions)),
            Err(StoreError::Unavailable(cause)) => {
                tracing::warn!("SQL was not checked: {cause}");
                Ok(Found::No)
            }
            Err(refusal) => Err(refusal.into()),
        },
        Lookup::Text(path) => {
            let read = |it: &Project| it.answer(&FileCall::Read(path), Lookup::MAX_TEXT_BYTES);
            Ok(match on_disk(project, read).await? {
                Answer::Text(text) => Found::Text(text),
                _ => Found::No,
            })
        }
    }
}
