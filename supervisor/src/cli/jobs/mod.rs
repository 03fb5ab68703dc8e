//! `jobs`: shows and steers the queue.

mod listing;
mod show;

use super::db::Database;
use super::terminal::{Format, counted, on_one_line};
use anyhow::{Context, anyhow, ensure};
use rex_engine::effects::JobOperation;
use rex_engine::queue::{
    self, Addition, Filter, JobKind, JobView, RetryFrom, State, SteeringError, Stranded,
};
use rex_project::PendingRelease;
use rex_project::SiteSource;
use rex_protocol::{Answer, JobCall, NewJob};
use rex_store::Store;
use serde::de::IgnoredAny;
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::time::Duration;
use tokio::time::timeout;

/// How long `check` waits for a first answer from the database.
const CHECK_PATIENCE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(mut_arg("dir", |dir| dir.global(true)))]
pub(super) struct Options {
    #[command(flatten)]
    database: Database,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the jobs that wait, run or have failed, the oldest first
    List {
        /// Only those in this state
        #[arg(long)]
        state: Option<State>,
        /// Only those of this script
        #[arg(long)]
        name: Option<String>,
        #[arg(long, default_value = "text")]
        format: Format,
    },
    /// Show a job's attempts, what it waits for, and the calls that it has made
    Show { id: String },
    /// Run failed or waiting jobs now, from their last checkpoint, with all of their attempts
    Retry {
        #[command(flatten)]
        jobs: Selection,
        /// Start at the top of the script, and not at the last checkpoint
        #[arg(long)]
        from_top: bool,
    },
    /// Remove jobs. One that is running can write nothing more
    Delete {
        #[command(flatten)]
        jobs: Selection,
    },
    /// Add a job, and print its id
    Enqueue {
        /// A script in _jobs, without its .rex
        name: String,
        /// What the script gets as job.data
        #[arg(value_name = "JSON", allow_negative_numbers = true)]
        data: Option<String>,
    },
    /// Send a job a signal, for its jobs.wait
    Signal {
        id: String,
        name: String,
        /// What jobs.wait gives
        #[arg(value_name = "JSON", allow_negative_numbers = true, default_value = "true")]
        data: String,
    },
}

/// One job, or many.
#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Selection {
    #[arg(conflicts_with_all = ["state", "name"])]
    id: Option<String>,
    /// All jobs in this state [default for retry: failed]
    #[arg(long)]
    state: Option<State>,
    /// All jobs of this script
    #[arg(long)]
    name: Option<String>,
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let site = options.database.site()?;
    let store = crate::site::open_database(&site).await?;
    let result = act(&site, &store, options.action).await;
    store.close().await;
    result
}

/// The jobs in a site's database that its files have no script for.
pub(super) async fn stranded(site: &SiteSource) -> anyhow::Result<Vec<Stranded>> {
    let store = timeout(CHECK_PATIENCE, crate::site::open_database(site)).await??;
    let find = async {
        if timeout(CHECK_PATIENCE, queue::is_empty(&store)).await?? {
            return Ok(Vec::new());
        }
        let routes = PendingRelease::read(site)?.routes;
        Ok(queue::find_stranded(&store, |name| routes.job(name).is_some()).await?)
    };
    let stranded = find.await;
    store.close().await;
    stranded
}

async fn act(site: &SiteSource, store: &Store, action: Action) -> anyhow::Result<()> {
    match action {
        Action::List { state, name, format } => {
            listing::print(store, &Filter { state, name }, format).await
        }
        Action::Show { id } => show::print(store, &id).await,
        Action::Retry { mut jobs, from_top } => {
            let from = if from_top { RetryFrom::Top } else { RetryFrom::LastCheckpoint };
            jobs.state.get_or_insert(State::Failed);
            jobs.each(store, async |id| retry(store, id, from).await).await
        }
        Action::Delete { jobs } => jobs.each(store, async |id| delete(store, id).await).await,
        Action::Enqueue { name, data } => {
            data.as_deref().map(ensure_json).transpose()?;
            // The kind only says what a key means, and this job has none.
            let kind = PendingRelease::read(site)?.routes.job(&name).map(|_| JobKind::Task);
            let addition = Addition::new(NewJob { data, ..queue::plain_job(name) }, kind)?;
            if let Answer::Text(id) =
                JobOperation::Enqueue(Box::new(addition)).commit(store).await?
            {
                writeln!(io::stdout(), "{id}")?;
            }
            Ok(())
        }
        Action::Signal { id, name, data } => {
            ensure_json(&data)?;
            let most = JobCall::MAX_SIGNAL_NAME_BYTES;
            ensure!(name.len() <= most, "a signal's name may have at most {most} bytes");
            call_on(store, &id, JobCall::Signal { id: id.clone(), name: name.clone(), data })
                .await?;
            Ok(writeln!(io::stdout(), "sent {name:?} to job {id}")?)
        }
    }
}

/// Does what a script would, to a job that must be there.
async fn call_on(store: &Store, id: &str, call: JobCall) -> Result<(), SteeringError> {
    match JobOperation::Other(call).commit(store).await? {
        Answer::None => Err(SteeringError::NoSuchJob(id.to_owned())),
        _ => Ok(()),
    }
}

fn ensure_json(text: &str) -> anyhow::Result<()> {
    let advice = "the data is not JSON (a string needs its quotes, as in '\"text\"')";
    serde_json::from_str::<IgnoredAny>(text).map(drop).context(advice)
}

impl Selection {
    /// Prints what `change` says of each job. Of many, one that is refused doesn't stop the rest.
    async fn each(
        self,
        store: &Store,
        change: impl AsyncFn(&str) -> Result<String, SteeringError>,
    ) -> anyhow::Result<()> {
        if let Some(id) = &self.id {
            return Ok(writeln!(io::stdout(), "{}", change(id).await?)?);
        }
        let (mut changed, mut refused) = (0, 0);
        let filter = Filter { state: self.state, name: self.name };
        queue::list(store, &filter, async |view| -> anyhow::Result<()> {
            match change(&view.job.id).await {
                Ok(report) => {
                    changed += 1;
                    writeln!(io::stdout(), "{report}")?;
                }
                // It has ended meanwhile.
                Err(SteeringError::NoSuchJob(_)) => {}
                Err(SteeringError::Store(cause)) => return Err(anyhow!(cause)),
                Err(refusal) => {
                    refused += 1;
                    writeln!(io::stderr(), "{refusal}")?;
                }
            }
            Ok(())
        })
        .await?;
        writeln!(io::stdout(), "{} in all", counted(changed, "job"))?;
        ensure!(refused == 0, "{} could not be changed", counted(refused, "job"));
        Ok(())
    }
}

async fn retry(store: &Store, id: &str, from: RetryFrom) -> Result<String, SteeringError> {
    let job = queue::retry(store, id, from).await?;
    let from = if job.has_checkpoint() { "its last checkpoint" } else { "the top" };
    let name = on_one_line(&job.name);
    Ok(format!("job {id} ({name}) starts again from {from}, so its effects since then may repeat"))
}

async fn delete(store: &Store, id: &str) -> Result<String, SteeringError> {
    let name = JobView::read(store, id).await?.map(|view| view.job.name).unwrap_or_default();
    call_on(store, id, JobCall::Cancel { id: id.to_owned() }).await?;
    // There may be no server to do this, and the database may need the room.
    let mut freed_code = BTreeSet::new();
    let warn = |_: &str, id: &str, signal: &str| {
        writeln!(io::stderr(), "warning: job {id} never took the signal {signal:?}").ok();
    };
    queue::tidy(store, &mut freed_code, warn).await?;
    for hash in freed_code {
        queue::remove_unused_code(store, &hash).await?;
    }
    Ok(format!("deleted job {id} ({})", on_one_line(&name)))
}
