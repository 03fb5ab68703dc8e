//! Works out what a script that only proxies would ask for, so that its request needs no worker.
//!
//! It gives just what the script would give, or else nothing. Wherever the script might fail, it is
//! run, so that the error is its own.

use super::context::RequestContext;
use crate::http::client;
use hyper::Uri;
use hyper::header::CONTENT_ENCODING;
use rex_http::{headers, url};
use rex_project::routes::{Route, UrlPath};
use rex_protocol::{HeaderBlock, Param, Proxy, ScriptId, TextPart, find_secret};
use rex_system::fault_is_set;
use std::borrow::Cow;

/// More gas than such a script takes, apart from one for each byte that it handles.
const FIXED_GAS: usize = 2000;
/// A longer string is left to the script, whose memory has a limit.
const MAX_TEXT_BYTES: usize = 8 << 10;

impl RequestContext<'_> {
    /// For the chain of a handler. `path` is that of `uri`, which has led to `route`.
    pub(super) fn planned_proxy(
        &self,
        chain: &[ScriptId],
        route: &Route,
        uri: &Uri,
        path: &UrlPath<'_>,
    ) -> Option<Proxy> {
        let [script] = *chain else { return None };
        let plan = self.release.facts.of(script).proxy_plan.as_deref()?;
        // A rewrite brings headers and a transaction with it, and such a body may yet be refused.
        let has_doubtful_body =
            self.body.is_unread() || self.request.headers.contains_key(CONTENT_ENCODING);
        if self.rewritten.is_some() || has_doubtful_body || fault_is_set("REX_FAULT_NO_PROXY_PLAN")
        {
            return None;
        }
        let target = uri.path_and_query().map_or("/", |target| target.as_str());
        let text = |parts: &[TextPart]| {
            parts.iter().try_fold(String::with_capacity(target.len() + 64), |text, part| {
                let text = text + &self.part(part, route, target, path)?;
                (text.len() <= MAX_TEXT_BYTES).then_some(text)
            })
        };

        let mut url = text(&plan.url)?;
        if let Cow::Owned(encoded) = url::encode_whole(&url) {
            url = encoded;
        }
        let (mut request_headers, mut removed_headers) = (HeaderBlock::default(), Vec::new());
        for (name, value) in &plan.headers {
            match value {
                Some(value) => headers::append(&mut request_headers, name, &text(value)?).ok()?,
                None if headers::is_token(name) => removed_headers.push(name.to_ascii_lowercase()),
                None => return None,
            }
        }

        let config = &self.release.generation.setup.config_json;
        let gas = FIXED_GAS + config.len() + target.len() + url.len() + request_headers.byte_len();
        let gas_limit = self.limits.gas_limit;
        (gas_limit == 0 || gas as u64 <= gas_limit).then(|| Proxy {
            headers: HeaderBlock::default(),
            url,
            request_headers,
            removed_headers,
            timeout_ms: plan.timeout_ms,
        })
    }

    fn part<'t>(
        &'t self,
        part: &'t TextPart,
        route: &Route,
        target: &'t str,
        path: &UrlPath<'t>,
    ) -> Option<Cow<'t, str>> {
        let param = |name: &str| route.params(path).into_iter().rfind(|(own, _)| own == name);
        let proxies = &self.release.config().server.trusted_proxies;
        Some(match part {
            TextPart::Fixed(text) => text.into(),
            TextPart::Target => target.into(),
            TextPart::Path => route.script_path(path),
            TextPart::Domain => client::domain(client::host(self.request)),
            TextPart::Ip => client::ip(self.peer, &self.request.headers, proxies),
            TextPart::Param(name) => match param(name)?.1 {
                Param::Segment(segment) => segment.into(),
                Param::Rest(_) => return None,
            },
            TextPart::Joined { name, separator } => match param(name)?.1 {
                Param::Rest(segments) => segments.join(separator).into(),
                Param::Segment(_) => return None,
            },
            TextPart::Secret(name) => {
                find_secret(&self.release.generation.setup.secrets, name)?.into()
            }
        })
    }
}
