//! The `Cookie` and `Set-Cookie` headers. Values travel percent-encoded.

use super::headers::is_token;
use crate::text::url;
use percent_encoding::percent_decode_str;
use std::borrow::Cow;

pub(crate) fn pairs(header: &str) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
    header.split(';').filter_map(|pair| {
        let (name, value) = pair.split_once('=')?;
        let (name, value) = (name.trim(), value.trim());
        let value = value.strip_prefix('"').and_then(|v| v.strip_suffix('"')).unwrap_or(value);
        // Another program's cookie may hold a `%` that is no escape.
        let decoded = percent_decode_str(value).decode_utf8().unwrap_or(value.into());
        (!name.is_empty()).then_some((name, decoded))
    })
}

pub(crate) struct SetCookie<'a> {
    pub name: &'a str,
    pub value: &'a str,
    pub max_age: Option<i64>,
    pub path: &'a str,
    pub domain: Option<&'a str>,
    pub secure: bool,
    pub http_only: bool,
    pub same_site: &'a str,
}

impl SetCookie<'_> {
    pub(crate) fn to_header(&self) -> Result<String, &'static str> {
        if !is_token(self.name) {
            return Err("name must be letters, digits and any of !#$%&'*+-.^_`|~");
        }
        let is_plain = |text: &str| text.bytes().all(|b| b != b';' && !b.is_ascii_control());
        if !is_plain(self.path) || !self.domain.is_none_or(is_plain) {
            return Err("path and domain can't hold a semicolon or a control character");
        }
        let same_site = ["Lax", "Strict", "None"]
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(self.same_site))
            .ok_or(r#"same-site must be "Lax", "Strict" or "None""#)?;
        let mut header = format!("{}={}; Path={}", self.name, url::encode(self.value), self.path);
        header.extend(self.domain.map(|domain| format!("; Domain={domain}")));
        header.extend(self.max_age.map(|seconds| format!("; Max-Age={seconds}")));
        header.extend(self.secure.then_some("; Secure"));
        header.extend(self.http_only.then_some("; HttpOnly"));
        header.extend(["; SameSite=", same_site]);
        Ok(header)
    }
}
