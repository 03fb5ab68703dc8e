//! Opens a site's database, and warns of whatever is wrong with it.

use rex_config::{Backend, Config, Db, Durability};
use rex_project::SiteSource;
use rex_store::{Location, Options, Store};

/// For a server. A database that is out of reach for now is only a warning.
pub(crate) async fn open(
    site: &str,
    location: &Location,
    config: &Config,
) -> anyhow::Result<Store> {
    let store = open_quietly(location, &config.db).await?;
    for warning in store.warnings().await {
        tracing::warn!(site, "{warning}");
    }
    Ok(store)
}

/// For a command. It gives no warnings, since the command will meet any trouble soon enough.
pub(crate) async fn open_database(source: &SiteSource) -> anyhow::Result<Store> {
    let (project, _) = source.open()?;
    open_quietly(&location(&source.db), &project.config.db).await
}

pub(crate) fn location(db: &Db) -> Location {
    match db.backend {
        Backend::Memory => Location::Memory,
        Backend::Sqlite => Location::Sqlite(db.path.clone()),
        Backend::Redis => {
            Location::Redis { url: db.url.expose().to_owned(), prefix: db.prefix.clone() }
        }
    }
}

async fn open_quietly(location: &Location, db: &Db) -> anyhow::Result<Store> {
    db.validate()?;
    let options = Options {
        sync_fully: db.sync == Durability::Full,
        outage_wait: db.outage_wait(),
        replicas: db.replicas,
        sentinel_password: db.sentinel_password.as_ref().map(|it| it.expose().to_owned()),
        disabled: None,
    };
    Ok(Store::open(location, options).await?)
}
