//! Has a project checked for likely mistakes, as `check` does, when it is loaded.
//!
//! The serving process never parses Rex, so this starts a sandboxed worker for the one question.

use anyhow::{Context, bail, ensure};
use rex_engine::pool::Spawner;
use rex_project::PendingRelease;
use rex_project::Project;
use rex_protocol::{CheckInput, Diagnostic, FrameReader, FromWorker, Launch, Script, ToWorker};
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;

const TIMEOUT: Duration = Duration::from_secs(30);
const MEMORY_BYTES: u64 = 1 << 30;
const MAX_ANSWER_BYTES: usize = 32 << 20;
const MAX_PATH_BYTES: usize = 1024;

#[derive(Default)]
pub(super) struct Findings {
    pub(super) errors: Vec<Diagnostic>,
    pub(super) warnings: Vec<Diagnostic>,
}

/// A check that has yet to run. It needs the [`PendingRelease`] no longer.
pub(super) struct Check {
    input: CheckInput,
    project: Project,
}

impl Check {
    pub(super) fn of(pending: &PendingRelease) -> Self {
        let scripts = &pending.setup.scripts;
        let quoted = quoted_texts(scripts, &["rewrite"]);
        let paths = quoted.iter().filter_map(|url| url.split(['?', '#']).next());
        let missing_routes =
            paths.filter(|path| path.starts_with('/') && !pending.routes.has_route(path));
        let input = CheckInput {
            routes_dir: pending.project.shown_path(""),
            scripts: scripts.clone(),
            chains: pending.routes.chains(),
            missing_routes: missing_routes.map(str::to_owned).collect(),
            ..CheckInput::default()
        };
        Self { input, project: pending.project.clone() }
    }

    /// Blocks.
    fn look_at_disk(mut self) -> anyhow::Result<CheckInput> {
        let paths = quoted_texts(&self.input.scripts, &["fs.read", "exec.run"]);
        let missing = paths.into_iter().filter(|path| self.project.lacks_file(path));
        self.input.missing_files = missing.map(str::to_owned).collect();
        self.input.declarations = self.project.declarations()?;
        Ok(self.input)
    }

    /// The worker is gone when it returns.
    pub(super) async fn run(self, spawner: &Spawner) -> anyhow::Result<Findings> {
        if self.input.scripts.is_empty() {
            return Ok(Findings::default());
        }
        let launch = Launch {
            parent: std::process::id(),
            memory_budget: MEMORY_BYTES,
            require_seccomp: self.project.config.workers.require_seccomp,
        };
        let input = tokio::task::spawn_blocking(move || self.look_at_disk()).await??;
        let worker = spawner.spawn(launch).await.context("no worker could be started")?;
        let answer = tokio::time::timeout(TIMEOUT, ask(worker.socket, input)).await;
        spawner.kill(worker.pid);
        worker.exit.await.ok();
        answer.ok().with_context(|| format!("it took over {} s", TIMEOUT.as_secs()))?
    }
}

/// Whatever lies between two like quotes, in the scripts that mention one of `functions`. The worker
/// has no files or routes, so each of these is looked up for it, in case it is a literal path.
fn quoted_texts<'a>(scripts: &'a [Script], functions: &[&str]) -> BTreeSet<&'a str> {
    let mut texts = BTreeSet::new();
    for Script { source, .. } in scripts {
        if functions.iter().any(|function| source.contains(function)) {
            let pieces = ['"', '\'', '`'].into_iter().flat_map(|quote| source.split(quote));
            texts
                .extend(pieces.filter(|text| text.len() <= MAX_PATH_BYTES && !text.contains('\n')));
        }
    }
    texts
}

async fn ask(
    socket: std::os::unix::net::UnixStream,
    input: CheckInput,
) -> anyhow::Result<Findings> {
    let mut socket = UnixStream::from_std(socket)?;
    let mut question = Vec::new();
    rex_protocol::write_frame(&mut question, &ToWorker::Check(Box::new(input)));
    socket.write_all(&question).await?;
    let mut reader = FrameReader::new(MAX_ANSWER_BYTES);
    loop {
        match reader.next_frame()? {
            Some(FromWorker::Checked { errors, warnings }) => {
                return Ok(Findings { errors, warnings });
            }
            Some(FromWorker::Unconfined(cause)) => bail!("its worker has no sandbox: {cause}"),
            Some(_) => bail!("its worker gave a wrong answer"),
            None => {}
        }
        let count = socket.read(reader.space()).await?;
        ensure!(count > 0, "its worker died");
        reader.filled(count);
    }
}
