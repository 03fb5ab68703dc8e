//! A named set of cookies, kept between a test's requests as a browser would keep them (RFC 6265).
//!
//! `Secure` and `SameSite` are ignored: a test has no scheme, and no other site.

use std::time::{Duration, SystemTime};

#[derive(Default)]
pub(super) struct Jar {
    /// In the order they were first set.
    cookies: Vec<Cookie>,
}

struct Cookie {
    name: String,
    value: String,
    domain: String,
    /// Whether it had a `Domain`, which sends it to the names below that too.
    covers_subdomains: bool,
    path: String,
    expires: Option<SystemTime>,
}

impl Jar {
    /// Takes a `set-cookie` header from the answer to a request for `path` on `host`.
    pub(super) fn store(&mut self, header: &str, host: &str, path: &str) {
        let Some(cookie) = Cookie::parse(header, host, path) else { return };
        if !cookie.is_for_host(host) {
            return;
        }
        let is_replaced = |old: &&mut Cookie| {
            old.name == cookie.name && old.domain == cookie.domain && old.path == cookie.path
        };
        match self.cookies.iter_mut().find(is_replaced) {
            Some(old) => *old = cookie,
            None => self.cookies.push(cookie),
        }
    }

    /// The `name=value` pairs to send, those with the longest path first.
    pub(super) fn pairs_for(&self, host: &str, path: &str) -> Vec<String> {
        let now = now();
        let applies = |cookie: &&Cookie| {
            cookie.is_for_host(host)
                && cookie.is_for_path(path)
                && cookie.expires.is_none_or(|expires| now < expires)
        };
        let mut cookies: Vec<_> = self.cookies.iter().filter(applies).collect();
        cookies.sort_by_key(|cookie| std::cmp::Reverse(cookie.path.len()));
        cookies.iter().map(|cookie| format!("{}={}", cookie.name, cookie.value)).collect()
    }
}

/// By the test's clock.
fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + rex_system::clock::since_epoch()
}

impl Cookie {
    fn parse(header: &str, host: &str, request_path: &str) -> Option<Self> {
        let mut parts = header.split(';');
        let (name, value) = parts.next()?.split_once('=')?;
        let folder = request_path.rsplit_once('/').map_or("", |(folder, _)| folder);
        let mut cookie = Self {
            name: name.trim().to_owned(),
            value: value.trim().to_owned(),
            domain: host.to_owned(),
            covers_subdomains: false,
            path: if folder.is_empty() { "/" } else { folder }.to_owned(),
            expires: None,
        };
        let mut max_age = None;
        for (attribute, value) in parts.filter_map(|part| part.split_once('=')) {
            let value = value.trim();
            match attribute.trim().to_ascii_lowercase().as_str() {
                "path" if value.starts_with('/') => cookie.path = value.to_owned(),
                "domain" if !value.is_empty() => {
                    cookie.domain = value.trim_start_matches('.').to_ascii_lowercase();
                    cookie.covers_subdomains = true;
                }
                "expires" => cookie.expires = httpdate::parse_http_date(value).ok(),
                "max-age" => max_age = value.parse::<i64>().ok(),
                _ => {}
            }
        }
        if let Some(seconds) = max_age {
            let lifetime = Duration::from_secs(seconds.try_into().unwrap_or(0));
            cookie.expires = now().checked_add(lifetime);
        }
        Some(cookie)
    }

    fn is_for_host(&self, host: &str) -> bool {
        let subdomain = host.strip_suffix(&self.domain);
        subdomain.is_some_and(|it| it.is_empty() || self.covers_subdomains && it.ends_with('.'))
    }

    fn is_for_path(&self, path: &str) -> bool {
        let below = path.strip_prefix(&self.path);
        below.is_some_and(|it| it.is_empty() || it.starts_with('/') || self.path.ends_with('/'))
    }
}
