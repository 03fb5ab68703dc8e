//! The `Cookie` and `Set-Cookie` headers. Values travel percent-encoded.

use crate::headers::is_token;
use crate::url;
use percent_encoding::percent_decode_str;
use std::borrow::Cow;

pub fn pairs(header: &str) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
    header.split(';').filter_map(|pair| {
        let (name, value) = pair.split_once('=')?;
        let (name, value) = (name.trim(), value.trim());
        let value = value.strip_prefix('"').and_then(|v| v.strip_suffix('"')).unwrap_or(value);
        // Another program's cookie may hold a `%` that is no escape.
        let decoded = percent_decode_str(value).decode_utf8().unwrap_or(value.into());
        (!name.is_empty()).then_some((name, decoded))
    })
}

#[derive(Debug, thiserror::Error)]
pub enum CookieError {
    #[error("name must be letters, digits and any of !#$%&'*+-.^_`|~")]
    Name,
    #[error("path and domain can't hold a semicolon or a control character")]
    PathOrDomain,
    #[error(r#"same-site must be "Lax", "Strict" or "None""#)]
    SameSite,
}

/// The standard spelling of a `SameSite` value that is written in any case.
pub fn same_site(written: &str) -> Option<&'static str> {
    ["Lax", "Strict", "None"].into_iter().find(|known| known.eq_ignore_ascii_case(written))
}

pub struct SetCookie<'a> {
    pub name: &'a str,
    pub value: &'a str,
    pub max_age: Option<i64>,
    pub path: &'a str,
    pub domain: Option<&'a str>,
    /// Left out, it is on just for `SameSite=None`, which browsers refuse without it.
    pub secure: Option<bool>,
    pub http_only: bool,
    pub same_site: &'a str,
}

impl SetCookie<'_> {
    pub fn to_header(&self) -> Result<String, CookieError> {
        if !is_token(self.name) {
            return Err(CookieError::Name);
        }
        let is_plain = |text: &str| text.bytes().all(|b| b != b';' && !b.is_ascii_control());
        if !is_plain(self.path) || !self.domain.is_none_or(is_plain) {
            return Err(CookieError::PathOrDomain);
        }
        let same_site = same_site(self.same_site).ok_or(CookieError::SameSite)?;
        let has_prefix = |prefix: &str| {
            self.name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
        };
        // Browsers drop, without a word, a cookie that breaks the rules of its name's prefix.
        let is_host_only = has_prefix("__Host-");
        let must_be_secure = is_host_only || has_prefix("__Secure-") || has_prefix("__Http-");
        let path = if is_host_only { "/" } else { self.path };
        // Browsers compare the path with a URL's, which is percent-encoded.
        let path = url::encode_path(path);
        let mut header = format!("{}={}; Path={path}", self.name, url::encode(self.value));
        if let Some(domain) = self.domain.filter(|_| !is_host_only) {
            header.extend(["; Domain=", domain]);
        }
        if let Some(seconds) = self.max_age {
            header.extend(["; Max-Age=", &seconds.to_string()]);
        }
        if must_be_secure || self.secure.unwrap_or(same_site == "None") {
            header.push_str("; Secure");
        }
        if self.http_only {
            header.push_str("; HttpOnly");
        }
        header.extend(["; SameSite=", same_site]);
        Ok(header)
    }
}
