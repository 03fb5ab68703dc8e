//! What keeps the sites of one server apart: their databases and their secrets.

use crate::database::{Backend, Db, DbUrl};
use crate::error::ConfigError;

/// Fails if two of these named sites could see each other's keys. SQLite paths are compared as
/// given, so pass them absolute and resolved.
pub fn check_databases_apart<'a>(
    sites: impl IntoIterator<Item = (&'a str, &'a Db)>,
) -> Result<(), ConfigError> {
    let sites: Vec<_> = sites.into_iter().collect();
    for (index, (name, db)) in sites.iter().enumerate() {
        for (earlier_name, earlier) in &sites[..index] {
            if let Some(clash) = clash(earlier, db) {
                return Err(ConfigError(format!("sites {earlier_name:?} and {name:?} {clash}")));
            }
        }
    }
    Ok(())
}

fn clash(a: &Db, b: &Db) -> Option<String> {
    if a.backend != b.backend {
        return None;
    }
    match (a.backend, &a.url, &b.url) {
        (Backend::Sqlite, ..) if a.path == b.path => {
            Some(format!("share the database {}; give each its own [db] path", a.path.display()))
        }
        (Backend::Postgres, DbUrl::Postgres(url), DbUrl::Postgres(other))
            if a.schema == b.schema && url.shares_database_with(other) =>
        {
            Some(format!("share the schema {} of {url}; give each its own [db] schema", a.schema))
        }
        (Backend::Redis, DbUrl::Redis(url), DbUrl::Redis(other))
            if (a.prefix.starts_with(&b.prefix) || b.prefix.starts_with(&a.prefix))
                && url.shares_keys_with(other) =>
        {
            Some(format!(
                "have the overlapping prefixes {:?} and {:?} on {url}; give each its own [db] prefix",
                a.prefix, b.prefix
            ))
        }
        _ => None,
    }
}

/// The variables that start with `prefix`, named without it, and sorted. A variable belongs to the
/// longest prefix that it has, so `REX_SECRET_A_` doesn't get those of `REX_SECRET_A_B_`. One that
/// is empty counts as unset, since an empty header would match it.
pub fn secrets(
    prefix: &str,
    other_prefixes: &[impl AsRef<str>],
    vars: impl IntoIterator<Item = (String, String)>,
) -> Vec<(String, String)> {
    let belongs_elsewhere = |name: &str| {
        let mut others = other_prefixes.iter().map(AsRef::as_ref);
        others.any(|other| other.len() > prefix.len() && name.starts_with(other))
    };
    let mut secrets: Vec<_> = vars
        .into_iter()
        .filter(|(name, _)| !belongs_elsewhere(name))
        .filter_map(|(name, value)| Some((name.strip_prefix(prefix)?.to_owned(), value)))
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .collect();
    secrets.sort();
    secrets
}
