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

/// Keeps the scheme, hosts, ports, service and database number. It takes malformed URLs too, where a
/// password may hold any character or sit anywhere, so whatever doesn't look like an address is
/// hidden.
pub(crate) fn without_credentials(url: &str) -> String {
    let (scheme, rest) = match url.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(|c| c.is_alphabetic() || c == '+') => {
            (scheme, rest)
        }
        _ => return "…".to_owned(),
    };
    let after_credentials = rest.rsplit('@').next().unwrap_or_default();
    let address = after_credentials.split(['?', '#']).next().unwrap_or_default();
    let (hosts, path) = address.split_once('/').unwrap_or((address, ""));
    let is_path =
        scheme.ends_with("+sentinel") || path.chars().all(|c| c.is_ascii_digit() || c == '/');
    let at_sign_in_query = rest.split_once('?').is_some_and(|(_, query)| query.contains('@'));
    let is_address = hosts.split(',').all(is_host_and_port) && is_path && !at_sign_in_query;
    format!("{scheme}://{}", if is_address { address } else { "…" })
}

fn is_host_and_port(text: &str) -> bool {
    let port = match text.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once(']').map_or(ipv6, |(_, rest)| rest),
        None => text.find(':').map_or("", |end| &text[end..]),
    };
    !text.starts_with(':') && port.chars().all(|c| c.is_ascii_digit() || c == ':')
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
            ("redis+sentinel://me:hush@a:1,b/main/2", "redis+sentinel://a:1,b/main/2"),
            ("rediss+cluster://:hush@a:1,[::1]:2#insecure", "rediss+cluster://a:1,[::1]:2"),
            ("redis+cluster://a:1,me:hush", "redis+cluster://…"),
            ("me:hush@db", "…"),
        ] {
            let location = Location::Redis { url: url.into(), prefix: "p:".into() };
            assert_eq!(location.to_string(), shown);
            assert_eq!(format!("{location:?}"), format!("{shown} (prefix \"p:\")"));
        }
    }
}
