//! `traces`: lists and shows what failures and slow requests have left in the database.

mod listing;
mod show;

use super::db::Database;
use super::terminal::Format;
use anyhow::Context;
use rex_engine::traces::{self, Trace};
use rex_project::SiteSource;
use rex_store::Store;

#[derive(clap::Args)]
#[command(mut_arg("dir", |dir| dir.global(true)))]
pub(super) struct Options {
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    filter: listing::Filter,
    #[arg(long, default_value = "text", global = true)]
    format: Format,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show a trace's calls. As JSON it has its recording, for `replay --file`
    Show {
        /// As in x-request-id and the log
        id: String,
    },
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let site = options.database.site()?;
    match options.action {
        Some(Action::Show { id }) => show::print(&read(&site, &id).await?, options.format),
        None => {
            let all = with_store(&site, async |store| Ok(traces::list(store, None).await?)).await?;
            listing::print(all, &options.filter, options.format)
        }
    }
}

pub(super) async fn read(site: &SiteSource, id: &str) -> anyhow::Result<Trace> {
    let id = id.trim().to_ascii_lowercase();
    let read = async |store: &Store| Ok(traces::read_with_recording(store, &id).await?);
    with_store(site, read).await?.with_context(|| {
        format!(
            "there is no trace {id:?}; only failures and slow requests leave one, and \
             `rex-supervisor traces` lists those that are kept"
        )
    })
}

async fn with_store<T>(
    site: &SiteSource,
    read: impl AsyncFnOnce(&Store) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let store = crate::site::open_database(site).await?;
    let result = read(&store).await;
    store.close().await;
    result
}

/// In whole milliseconds, unless that would say too little.
fn millis(micros: u64) -> String {
    match micros {
        50..950 => format!("0.{} ms", (micros + 50) / 100),
        _ => format!("{} ms", micros.saturating_add(500) / 1000),
    }
}
