//! `db`: the project's database from the shell.

use super::db_blobs::{import_with_content, save_with_content};
use super::target::Target;
use super::terminal::counted;
use super::{WrongUsage, serve};
use anyhow::{Context, bail};
use rex_config::Overrides;
use rex_engine::effects::blobs::Transfer;
use rex_project::SiteSource;
use rex_project::output_file::OutputFile;
use rex_store::{ANY_SIZE, Imported, Key, Location, Query, Store, StoreError, Write as DbWrite};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const ROWS_PER_PAGE: u64 = 1000;

/// The flags by which a command finds a site's database.
#[derive(clap::Args)]
#[command(mut_arg("dir", |dir| dir.global(true)))]
pub(super) struct Database {
    #[command(flatten)]
    target: Target,
    /// The database: a SQLite file, or a postgres:// or redis:// URL [default: the project's]
    #[arg(long, global = true)]
    db: Option<String>,
    /// Which of the project's [[sites]]
    #[arg(long, value_name = "NAME", global = true)]
    site: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    database: Database,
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
    Export {
        file: Option<PathBuf>,
        /// Export a database that has tables, without them
        #[arg(long)]
        keys_only: bool,
        /// Leave the content of blobs where it is, and don't copy it to FILE.blobs
        #[arg(long)]
        no_blobs: bool,
    },
    /// Set the keys of an export, from FILE or standard input
    Import { file: Option<PathBuf> },
    /// Copy a SQLite database to FILE, as it is at one moment
    Backup {
        file: PathBuf,
        /// Leave the content of blobs where it is, and don't copy it to FILE.blobs
        #[arg(long)]
        no_blobs: bool,
    },
    /// Run one SQL statement, and print its rows as lines of JSON
    Sql { statement: String },
    /// Make keys that were set in Redis from outside show in db.list
    Reindex,
    /// Let a database that was moved or restored remove the content of its older blobs
    AdoptBlobs,
}

impl Database {
    pub(super) fn site_on_any_backend(&self) -> anyhow::Result<SiteSource> {
        let flags = Overrides { db: serve::parse_db(self.db.as_deref())?, ..Overrides::default() };
        let (_, sites) = self.target.discover(flags)?;
        Ok(choose(&sites, self.site.as_deref())?.clone())
    }

    pub(super) fn site(&self) -> anyhow::Result<SiteSource> {
        let site = self.site_on_any_backend()?;
        if matches!(crate::site::location(&site.db), Location::Memory) {
            let advice =
                "a memory database exists only inside its server; give --db a file or a URL";
            return Err(WrongUsage(advice.to_owned()).into());
        }
        Ok(site)
    }
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let site = options.database.site()?;
    if let Action::Export { file: Some(file), .. } | Action::Backup { file, .. } = &options.action
        && is_part_of(&crate::site::location(&site.db), file)
    {
        bail!("{} is the database itself; name another file", file.display());
    }
    let store = crate::site::open_database(&site).await?;
    let result = act_with_blobs(&site, &store, options.action).await;
    store.close().await;
    result
}

fn choose<'a>(sites: &'a [SiteSource], name: Option<&str>) -> Result<&'a SiteSource, WrongUsage> {
    sites.iter().find(|site| site.name() == name.unwrap_or_default()).ok_or_else(|| {
        let names = sites.iter().map(SiteSource::name).collect::<Vec<_>>().join(", ");
        WrongUsage(match names.as_str() {
            "" => "the project has no [[sites]]; leave out --site".to_owned(),
            _ => format!("say which site with --site: {names}"),
        })
    })
}

/// Whether writing `file` would destroy the database or one of its side files.
fn is_part_of(database: &Location, file: &Path) -> bool {
    let (Location::Sqlite(path), Ok(target)) = (database, file.metadata()) else { return false };
    ["", "-wal", "-shm"].into_iter().any(|ending| {
        let part = with_ending(path, ending).metadata();
        part.is_ok_and(|it| (it.dev(), it.ino()) == (target.dev(), target.ino()))
    })
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

async fn act_with_blobs(site: &SiteSource, store: &Store, action: Action) -> anyhow::Result<()> {
    let (file, is_import) = match &action {
        Action::Export { file, no_blobs: false, .. } => (file.clone(), false),
        Action::Backup { file, no_blobs: false } => (Some(file.clone()), false),
        Action::Import { file } => (file.clone(), true),
        _ => return act(site, store, action).await,
    };
    let blobs = Transfer::new(&site.open()?.0, store);
    if is_import {
        import_with_content(&blobs, file.as_deref(), act(site, store, action)).await
    } else {
        save_with_content(&blobs, file.as_deref(), act(site, store, action)).await
    }
}

async fn act(site: &SiteSource, store: &Store, action: Action) -> anyhow::Result<()> {
    let report = |verb, keys| writeln!(io::stderr(), "{verb} {}", counted(keys as usize, "key"));
    let named = |file: Option<PathBuf>| file.filter(|file| file != Path::new("-"));
    match action {
        Action::Get { key } => get(store, &key).await?,
        Action::Set { key, value } => {
            let write = DbWrite::Set { key: Key::user(key), value: value.into(), ttl: None };
            store.write(write, 0).await?;
        }
        Action::Delete { key } => {
            store.write(DbWrite::Delete { key: Key::user(key) }, 0).await?;
        }
        Action::List { prefix } => list(store, prefix.unwrap_or_default()).await?,
        Action::Export { keys_only: false, .. } if store.has_tables().await? => bail!(
            "an export has only keys, and this database has tables too; back it up whole, or give \
             --keys-only"
        ),
        Action::Export { file, .. } => report("exported", export(store, named(file)).await?)?,
        Action::Sql { statement } => super::sql::query(store, &statement).await?,
        Action::Import { file } => {
            let Imported { keys, expired } = import(store, named(file)).await?;
            report("imported", keys)?;
            if expired > 0 {
                writeln!(
                    io::stderr(),
                    "left out {} that had expired",
                    counted(expired as usize, "key")
                )?;
            }
        }
        Action::Backup { file, .. } => {
            backup(store, &file)
                .with_context(|| format!("cannot back up to {}", file.display()))?;
        }
        Action::Reindex => report("indexed", store.reindex().await?)?,
        Action::AdoptBlobs => Transfer::new(&site.open()?.0, store).adopt_all().await?,
    }
    Ok(())
}

/// Text gets a line end. Other bytes don't, so that they can be saved as a file.
async fn get(store: &Store, key: &str) -> anyhow::Result<()> {
    let Some(value) = store.get(&Key::user(key), ANY_SIZE).await? else {
        bail!("there is no key {key:?}")
    };
    let mut out = io::stdout().lock();
    out.write_all(&value)?;
    if str::from_utf8(&value).is_ok() {
        writeln!(out)?;
    }
    Ok(out.flush()?)
}

async fn list(store: &Store, prefix: String) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    let mut page = Query { limit: Some(ROWS_PER_PAGE), ..Query::prefix(Key::user(prefix)) };
    loop {
        let mut rows = match store.list(&page, ANY_SIZE).await {
            // The values are too large for a page of this many.
            Err(StoreError::Refused(_)) if page.limit > Some(1) => {
                page.limit = page.limit.map(|rows| rows / 10);
                continue;
            }
            rows => rows?,
        };
        for (key, value) in &rows {
            writeln!(out, "{}\t{}", escape(key.as_bytes()), escape(value))?;
        }
        let Some((last, _)) = rows.pop() else { return Ok(out.flush()?) };
        page.after = Some(last);
    }
}

/// Keeps a row on one line: tabs, line ends, backslashes and bytes that aren't UTF-8 are escaped.
fn escape(bytes: &[u8]) -> String {
    let mut escaped = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' | '\t' | '\n' | '\r' => escaped.extend(character.escape_default()),
                _ => escaped.push(character),
            }
        }
        escaped += &chunk.invalid().escape_ascii().to_string();
    }
    escaped
}

async fn export(store: &Store, file: Option<PathBuf>) -> anyhow::Result<u64> {
    let Some(file) = file else { return Ok(store.export(&mut io::stdout()).await?) };
    let written = async {
        let mut out = OutputFile::create_private(&file)?;
        let keys = store.export(&mut out).await?;
        out.finish()?;
        anyhow::Ok(keys)
    };
    written.await.with_context(|| format!("cannot export to {}", file.display()))
}

async fn import(store: &Store, file: Option<PathBuf>) -> anyhow::Result<Imported> {
    let Some(file) = file else { return Ok(store.import(io::stdin().lock()).await?) };
    let imported = async { anyhow::Ok(store.import(BufReader::new(File::open(&file)?)).await?) };
    imported.await.with_context(|| format!("cannot import {}", file.display()))
}

/// SQLite can only write to a real file, so a copy for a pipe goes by way of a temporary one.
fn backup(store: &Store, file: &Path) -> anyhow::Result<()> {
    let file = if file == Path::new("-") { Path::new("/dev/stdout") } else { file };
    // SQLite would take another database's log for the copy's own.
    if with_ending(file, "-wal").metadata().is_ok_and(|log| log.len() > 0) {
        bail!("a database of that name is in use, or has left its -wal file; name another file");
    }
    let mut out = OutputFile::create_private(file)?;
    if let Some(path) = out.temporary_path() {
        store.backup(path)?;
    } else {
        let mut copy = tempfile::NamedTempFile::new()?;
        store.backup(copy.path())?;
        io::copy(&mut copy, &mut out)?;
    }
    Ok(out.finish()?)
}
