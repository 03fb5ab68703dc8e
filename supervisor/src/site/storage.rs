//! Opens a site's database, and warns of whatever is wrong with it.

use rex_config::{Backend, Db, DbUrl, Durability};
use rex_project::SiteSource;
use rex_store::{Location, Options, Store, Use};

/// For a server. A database that is out of reach for now is only a warning.
pub(crate) async fn open(source: &SiteSource) -> anyhow::Result<Store> {
    let used_by = if source.db.is_temporary { Use::Test } else { Use::Server };
    let options = Options { used_by, ..options(source)? };
    let store = Store::open(&location(&source.db), options).await?;
    for warning in store.warnings().await {
        tracing::warn!(site = source.name(), "{warning}");
    }
    Ok(store)
}

/// For a command. It gives no warnings, since the command will meet any trouble soon enough. It
/// accepts a Redis that evicts, so that the data can be moved out of it.
pub(crate) async fn open_database(source: &SiteSource) -> anyhow::Result<Store> {
    let options = Options { allow_eviction: true, ..options(source)? };
    Ok(Store::open(&location(&source.db), options).await?)
}

pub(crate) fn location(db: &Db) -> Location {
    match (db.backend, db.url.clone()) {
        (Backend::Memory, _) => Location::Memory,
        (Backend::Sqlite, _) => Location::Sqlite(db.path.clone()),
        (_, DbUrl::Postgres(url)) => Location::Postgres { url, schema: db.schema.clone() },
        (_, DbUrl::Redis(url)) => Location::Redis { url, prefix: db.prefix.clone() },
    }
}

fn options(source: &SiteSource) -> anyhow::Result<Options> {
    let db = &source.db;
    db.validate()?;
    Ok(Options {
        sync_fully: db.sync == Durability::Full,
        ban_on_writes: source.database_warning().filter(|_| !db.path_is_given),
        outage_wait: db.outage_wait(),
        connections: db.connections,
        replicas: db.replicas(),
        allow_eviction: db.allow_eviction,
        tls: db.tls(),
        sentinel_user: db.sentinel_user.clone(),
        sentinel_password: db.sentinel_password.as_ref().map(|it| it.expose().to_owned()),
        ..Options::default()
    })
}
