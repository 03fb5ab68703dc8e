//! `jobs`: shows and steers the queue.

use super::db::Database;
use super::terminal::print_table;
use anyhow::Context;
use jiff::Timestamp;
use rex_engine::queue::{self, Addition, Job, State};
use rex_project::PendingRelease;
use rex_project::SiteSource;
use rex_protocol::NewJob;
use rex_store::{Batch, Store};
use serde::de::IgnoredAny;
use serde_json::json;
use std::io::{self, Write};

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
        #[arg(long, default_value = "text")]
        format: Format,
    },
    /// Run a failed or waiting job now, from the top, with all of its attempts
    Retry { id: String },
    /// Remove a job. If it is running, it can write nothing more
    Delete { id: String },
    /// Add a job, and print its id
    Enqueue {
        /// A script in _jobs, without its .rex
        name: String,
        /// What the script gets as job.data
        #[arg(value_name = "JSON", allow_negative_numbers = true)]
        data: Option<String>,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let site = options.database.site()?;
    let store = crate::site::open_database(&site).await?;
    let result = act(&site, &store, options.action).await;
    store.close().await;
    result
}

async fn act(site: &SiteSource, store: &Store, action: Action) -> anyhow::Result<()> {
    match action {
        Action::List { state, format } => {
            let jobs = read_all(store, state).await?;
            match format {
                Format::Text => print_text(&jobs)?,
                Format::Json => print_json(&jobs)?,
            }
        }
        Action::Retry { id } => {
            let name = queue::retry(store, &id).await?.name;
            let warning = "so the effects of its earlier attempts may happen again";
            writeln!(io::stdout(), "job {id} ({name}) starts again from the top, {warning}")?;
        }
        Action::Delete { id } => {
            let name = queue::delete(store, &id).await?.name;
            writeln!(io::stdout(), "deleted job {id} ({name})")?;
        }
        Action::Enqueue { name, data } => {
            if let Some(data) = &data {
                serde_json::from_str::<IgnoredAny>(data).context(
                    "the data is not JSON (a string needs its quotes, as in '\"text\"')",
                )?;
            }
            let has_script = PendingRelease::read(site)?.routes.job(&name).is_some();
            let addition = Addition::new(NewJob { data, ..queue::plain_job(name) }, has_script)?;
            addition.store(store, Batch::default()).await?;
            writeln!(io::stdout(), "{}", addition.id())?;
        }
    }
    Ok(())
}

async fn read_all(store: &Store, state: Option<State>) -> anyhow::Result<Vec<Job>> {
    let mut jobs = Vec::new();
    let mut after = None;
    loop {
        let page = queue::list(store, after.as_deref()).await?;
        let Some(last) = page.last() else { return Ok(jobs) };
        after = Some(last.id.clone());
        jobs.extend(page.into_iter().filter(|job| state.is_none_or(|state| job.state == state)));
    }
}

fn print_json(jobs: &[Job]) -> io::Result<()> {
    let describe = |Job { id, name, state, attempt, due_ms, error, .. }: &Job| json!({"id": id, "name": name, "state": state, "attempt": attempt, "at": due_ms, "error": error});
    writeln!(io::stdout(), "{:#}", jobs.iter().map(describe).collect::<serde_json::Value>())
}

fn print_text(jobs: &[Job]) -> io::Result<()> {
    let row = |job: &Job| {
        [
            job.id.clone(),
            on_one_line(&job.name),
            job.state.name().to_owned(),
            job.attempt.to_string(),
            time_text(job.due_ms),
            on_one_line(job.error.as_deref().unwrap_or_default()),
        ]
    };
    let rows: Vec<_> = jobs.iter().map(row).collect();
    print_table(["ID", "NAME", "STATE", "ATTEMPT", "DUE", "ERROR"], &rows)
}

fn time_text(ms: u64) -> String {
    let time = Timestamp::from_second((ms / 1000).cast_signed());
    time.map_or_else(|_| "never".to_owned(), |time| time.to_string())
}

/// Scripts choose their messages, and a control character in one must not reach the terminal.
fn on_one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}
