//! `replay`: runs a recorded failure against the code that is now in the folder.

mod wording;

use super::db::Database;
use super::traces;
use anyhow::Context;
use rex_config::decode_source;
use rex_engine::pool::Spawner;
use rex_engine::threads::Threads;
use rex_engine::traces::{Replay, ReplayEnd, Secrets, Trace};
use rex_project::PendingRelease;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use wording::Wording;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("trace").required(true))]
pub(super) struct Options {
    #[command(flatten)]
    database: Database,
    /// The failure's id, as in x-request-id and `traces`
    #[arg(group = "trace")]
    id: Option<String>,
    /// What `traces show ID --format json` has printed, in place of an id
    #[arg(long, group = "trace")]
    file: Option<PathBuf>,
}

pub(super) async fn run(options: Options) -> anyhow::Result<ExitCode> {
    let (site, trace) = match (&options.file, &options.id) {
        (Some(file), _) => (options.database.site_on_any_backend()?, read_file(file)?),
        (None, id) => {
            let site = options.database.site()?;
            let trace = traces::read(&site, id.as_deref().unwrap_or_default()).await?;
            (site, trace)
        }
    };
    let recording = trace.recording.as_ref().context(match trace.summary.error {
        None => "this request was slow and did not fail, and only failures are recorded",
        Some(_) => {
            "this trace has no recording; a failure has one under `[trace] record = true`, if there \
             was room for it and a script ran, which none does for a route that only proxies"
        }
    })?;
    let replay = Replay::new(recording, PendingRelease::read(&site.with_env_file())?)?;
    for name in replay.stand_ins() {
        let name = name.escape_debug();
        writeln!(
            io::stderr(),
            "note: the secret {name} is not set here as it was, so a stand-in takes its place, in the recorded request and answers too"
        )?;
    }

    let secrets = replay.secrets().to_vec();
    let wording = Wording { secrets: Secrets::new(&secrets), original: &trace.summary };
    let spawner = Spawner::start(Threads::start(1)?)?;
    let end =
        replay.run(spawner, |call| _ = writeln!(io::stdout(), "{}", wording.call(&call))).await?;
    // The exit code is the verdict, even if nobody reads to the end.
    writeln!(io::stdout(), "{}", wording.end(&end)).ok();
    let is_mended = matches!(end, ReplayEnd::Done { has_failed: false, .. });
    Ok(if is_mended { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn read_file(file: &Path) -> anyhow::Result<Trace> {
    let name = file.display().to_string();
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {name}"))?;
    let json = decode_source(&name, &bytes)?;
    Trace::from_json(json.as_bytes()).with_context(|| format!("cannot read {name}"))
}
