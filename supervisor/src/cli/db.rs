//! `db`: the project's database from the shell.

use super::target::Target;
use super::terminal::counted;
use super::{WrongUsage, serve};
use crate::site::Blueprint;
use anyhow::{Context, bail};
use rex_config::Overrides;
use rex_protocol::{Answer, DbCall};
use rex_store::{Location, Store};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

const ROWS_PER_PAGE: u64 = 50;

#[derive(clap::Args)]
#[command(mut_arg("dir", |dir| dir.global(true)))]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// The database: a SQLite file or a redis:// URL [default: the project's]
    #[arg(long, global = true)]
    db: Option<String>,
    /// Which of the project's [[sites]]
    #[arg(long, value_name = "NAME", global = true)]
    site: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print a key's value; exit 1 if there is none
    Get { key: String },
    /// Set a key
    Set {
        key: String,
        #[arg(allow_hyphen_values = true)]
        value: String,
    },
    /// Remove a key
    Delete { key: String },
    /// Print keys and values, a tab between them, in key order
    List { prefix: Option<String> },
    /// Write every key as a line of JSON, to FILE or standard output
    Export { file: Option<PathBuf> },
    /// Set the keys of an export, from FILE or standard input
    Import { file: Option<PathBuf> },
    /// Make keys that were set in Redis from outside show in db.list
    Reindex,
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let flags = Overrides { db: serve::parse_db(options.db.as_deref())?, ..Overrides::default() };
    let (_, sites) = options.target.discover(flags)?;
    let database = &choose(&sites, options.site.as_deref())?.database;
    if matches!(database, Location::Memory) {
        let advice = "a memory database exists only inside its server; give --db a file or a URL";
        return Err(WrongUsage(advice.to_owned()).into());
    }
    let store = Store::open(database).await?;
    let result = act(&store, options.action).await;
    store.close().await;
    result
}

fn choose<'a>(sites: &'a [Blueprint], name: Option<&str>) -> Result<&'a Blueprint, WrongUsage> {
    sites.iter().find(|site| site.name() == name.unwrap_or_default()).ok_or_else(|| {
        let names = sites.iter().map(Blueprint::name).collect::<Vec<_>>().join(", ");
        WrongUsage(match names.as_str() {
            "" => "the project has no [[sites]]; leave out --site".to_owned(),
            _ => format!("say which site with --site: {names}"),
        })
    })
}

async fn act(store: &Store, action: Action) -> anyhow::Result<()> {
    let report = |verb, keys| writeln!(io::stderr(), "{verb} {}", counted(keys as usize, "key"));
    let named = |file: Option<PathBuf>| file.filter(|file| file != Path::new("-"));
    match action {
        Action::Get { key } => match store.call(DbCall::Get { key: key.clone() }).await? {
            Answer::Text(value) => writeln!(io::stdout(), "{value}")?,
            _ => bail!("there is no key {key:?}"),
        },
        Action::Set { key, value } => {
            drop(store.call(DbCall::Set { key, value, ttl_ms: None }).await?)
        }
        Action::Delete { key } => drop(store.call(DbCall::Delete { key }).await?),
        Action::List { prefix } => list(store, prefix.unwrap_or_default()).await?,
        Action::Export { file } => report("exported", export(store, named(file)).await?)?,
        Action::Import { file } => report("imported", import(store, named(file)).await?)?,
        Action::Reindex => report("indexed", store.reindex().await?)?,
    }
    Ok(())
}

/// One line for each key, whatever it holds: tabs, line ends and backslashes are escaped.
async fn list(store: &Store, prefix: String) -> anyhow::Result<()> {
    let escape = |text: &str| {
        text.replace('\\', r"\\").replace('\t', r"\t").replace('\n', r"\n").replace('\r', r"\r")
    };
    let (mut out, mut after) = (BufWriter::new(io::stdout()), None);
    loop {
        let page = DbCall::List { prefix: prefix.clone(), after, limit: Some(ROWS_PER_PAGE) };
        let Answer::Rows(mut rows) = store.call(page).await? else {
            bail!("the database gave no rows")
        };
        rows.iter()
            .try_for_each(|(key, value)| writeln!(out, "{}\t{}", escape(key), escape(value)))?;
        let Some((last, _)) = rows.pop() else { return Ok(out.flush()?) };
        after = Some(last);
    }
}

/// A file is written beside its place and then moved there, so a failure spares the last export.
async fn export(store: &Store, file: Option<PathBuf>) -> anyhow::Result<u64> {
    let Some(file) = file else {
        let mut out = BufWriter::new(io::stdout());
        let keys = store.export(&mut out).await?;
        return Ok(out.flush().map(|()| keys)?);
    };
    let partial = file.with_added_extension("partial");
    let written = async {
        let mut out = BufWriter::new(File::create(&partial)?);
        let keys = store.export(&mut out).await?;
        out.into_inner()?.sync_all()?;
        std::fs::rename(&partial, &file)?;
        anyhow::Ok(keys)
    };
    let result = written.await.inspect_err(|_| drop(std::fs::remove_file(&partial)));
    result.with_context(|| format!("cannot export to {}", file.display()))
}

async fn import(store: &Store, file: Option<PathBuf>) -> anyhow::Result<u64> {
    let Some(file) = file else { return Ok(store.import(io::stdin().lock()).await?) };
    let imported = async { anyhow::Ok(store.import(BufReader::new(File::open(&file)?)).await?) };
    imported.await.with_context(|| format!("cannot import {}", file.display()))
}
