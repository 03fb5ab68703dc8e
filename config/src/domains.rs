//! Which site answers for a request's host.

use crate::network::MAX_HOST_LEN;
use crate::site::Site;
use std::borrow::Cow;
use std::collections::HashMap;

#[derive(Clone, Debug, Default)]
pub struct Domains {
    exact: HashMap<String, usize>,
    /// `*.example.com` is kept as `.example.com`.
    suffixes: HashMap<String, usize>,
    fallback: Option<usize>,
}

impl Domains {
    pub fn new(sites: &[Site]) -> Self {
        let mut domains = Self::default();
        for (index, site) in sites.iter().enumerate() {
            for domain in &site.domains {
                match domain.strip_prefix('*') {
                    Some("") => domains.fallback.replace(index),
                    Some(suffix) => domains.suffixes.insert(suffix.into(), index),
                    None => domains.exact.insert(domain.clone(), index),
                };
            }
        }
        domains
    }

    /// The index of the site for `host`, which may be in any case and have a port or a final dot.
    /// An exact domain wins, then the longest `*.suffix`, then `*`.
    pub fn site(&self, host: &str) -> Option<usize> {
        self.site_that_lists(host).or(self.fallback)
    }

    /// The same, but `*` doesn't count.
    pub fn site_that_lists(&self, host: &str) -> Option<usize> {
        let host = without_port(host);
        let mut host = Cow::from(host.strip_suffix('.').unwrap_or(host));
        if host.len() > MAX_HOST_LEN {
            return None;
        }
        if host.bytes().any(|byte| byte.is_ascii_uppercase()) {
            host.to_mut().make_ascii_lowercase();
        }
        let by_suffix = || {
            let dots = host.match_indices('.').filter(|&(at, _)| at > 0);
            dots.filter_map(|(at, _)| self.suffixes.get(&host[at..])).next()
        };
        self.exact.get(&*host).or_else(by_suffix).copied()
    }
}

/// A request's host without its port. An IPv6 address keeps its brackets.
pub fn without_port(host: &str) -> &str {
    match host.rsplit_once(':') {
        Some((name, _)) if !host.ends_with(']') => name,
        _ => host,
    }
}
