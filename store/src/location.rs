//! Where a store lives, and how to name it without giving a password away.

use std::fmt;
use std::path::PathBuf;

#[derive(Clone, PartialEq, Eq)]
pub enum Location {
    Memory,
    Sqlite(PathBuf),
    Redis { url: String, prefix: String },
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("memory"),
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Redis { url, .. } => f.write_str(&without_credentials(url)),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Redis { prefix, .. } => write!(f, "{self} (prefix {prefix:?})"),
            _ => write!(f, "{self}"),
        }
    }
}

/// Keeps the scheme, host, port and database number. It takes malformed URLs too, where a password
/// may hold any character or sit anywhere, so whatever doesn't look like an address is hidden.
pub(crate) fn without_credentials(url: &str) -> String {
    let (scheme, rest) = match url.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(char::is_alphabetic) => (scheme, rest),
        _ => return "…".to_owned(),
    };
    let after_credentials = rest.rsplit('@').next().unwrap_or_default();
    let address = after_credentials.split(['?', '#']).next().unwrap_or_default();
    let after_host = match address.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once(']').map_or(ipv6, |(_, rest)| rest),
        None => address.find([':', '/']).map_or("", |end| &address[end..]),
    };
    let is_address = !address.starts_with(':')
        && after_host.chars().all(|c| c.is_ascii_digit() || c == ':' || c == '/');
    let at_sign_in_query = rest.split_once('?').is_some_and(|(_, query)| query.contains('@'));
    format!("{scheme}://{}", if is_address && !at_sign_in_query { address } else { "…" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_never_shows() {
        for (url, shown) in [
            ("redis://127.0.0.1:6379", "redis://127.0.0.1:6379"),
            ("redis://:hush@[::1]:6379/2", "redis://[::1]:6379/2"),
            ("rediss://me:hush@/hush#@db/2", "rediss://db/2"),
            ("redis://db/2?pass=hush", "redis://db/2"),
            ("redis://db/2?pass=a@hush", "redis://…"),
            ("redis://me:hush", "redis://…"),
            ("redis://:4711", "redis://…"),
            ("me:hush@db", "…"),
        ] {
            let location = Location::Redis { url: url.into(), prefix: "p:".into() };
            assert_eq!(location.to_string(), shown);
            assert_eq!(format!("{location:?}"), format!("{shown} (prefix \"p:\")"));
        }
    }
}
