//! What a page on another origin may make its visitor's browser send here.

use super::client::{self, X_FORWARDED_HOST};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, COOKIE, HeaderMap, HeaderValue, ORIGIN};
use hyper::http::request::Parts;
use rex_engine::compression::list_items;
use rex_engine::failure::{ErrorCode, Failure};
use rex_http::media_type::essence;

/// What a form can send. Any other type needs a preflight.
const FORM_TYPES: [&str; 3] =
    ["application/x-www-form-urlencoded", "multipart/form-data", "text/plain"];
/// Only a page's own code adds these: no browser does, and no proxy.
const PAGE_HEADERS: [&str; 5] =
    ["x-api-key", "x-csrf-token", "x-csrftoken", "x-xsrf-token", "hx-request"];
/// Some browsers add these by themselves.
const BROWSER_HEADERS: [&str; 2] = ["x-requested-with", "x-client-data"];
/// A header with one of these in its name shows that the request has passed a proxy.
const PROXY_WORDS: [&str; 6] = ["forwarded", "via", "-ip", "request-id", "trace", "x-original"];

/// Refuses a POST that could change things in the name of a visitor who never meant to.
///
/// A browser asks with a preflight before it sends anything to another origin but what a form
/// could. So only that is left to refuse: one with a form's type and no header of the page's.
pub(super) fn check(request: &Parts, trusted_origins: &[String]) -> Result<(), Failure> {
    if !is_from_another_origin(request)
        || needed_preflight(&request.headers)
        || rex_system::fault_is_set("REX_FAULT_ANY_ORIGIN")
    {
        return Ok(());
    }
    let origin = text(&request.headers, ORIGIN.as_str()).unwrap_or("null");
    if trusted_origins.iter().any(|it| it == "*" || it.eq_ignore_ascii_case(origin)) {
        return Ok(());
    }
    Err(ErrorCode::CrossOrigin.because(format!(
        "a page on {origin:?} posted this; to allow that, add it to [server] trusted_origins"
    )))
}

/// Browsers send `sec-fetch-site` only to HTTPS and to loopback. Otherwise `origin` must do.
fn is_from_another_origin(request: &Parts) -> bool {
    match text(&request.headers, "sec-fetch-site") {
        Some(site) => !matches!(site, "same-origin" | "none"),
        None => text(&request.headers, ORIGIN.as_str()).is_some_and(|it| !is_own(it, request)),
    }
}

/// False where that can't be known.
fn needed_preflight(headers: &HeaderMap) -> bool {
    if matches!(text(headers, "sec-fetch-mode"), Some("navigate" | "no-cors")) {
        return false;
    }
    let is_form_type = |line: &HeaderValue| {
        let line = String::from_utf8_lossy(line.as_bytes());
        FORM_TYPES.iter().any(|form| form.eq_ignore_ascii_case(essence(&line)))
    };
    let names = || headers.keys().map(|name| name.as_str());
    // Behind a proxy, an unknown header may be the proxy's.
    let is_proxied = names().any(|name| PROXY_WORDS.iter().any(|word| name.contains(word)));
    let is_of_page = |name: &str| {
        PAGE_HEADERS.contains(&name)
            || (!is_proxied && name.starts_with("x-") && !BROWSER_HEADERS.contains(&name))
    };
    headers.get(CONTENT_TYPE).is_some_and(|line| !is_form_type(line))
        || headers.get(AUTHORIZATION).is_some_and(|line| !is_sent_unasked(line))
        || text(headers, "x-requested-with") == Some("XMLHttpRequest")
        || names().any(is_of_page)
}

/// Whether it is an `authorization` that a browser remembers, and adds as it does a cookie.
fn is_sent_unasked(authorization: &HeaderValue) -> bool {
    let scheme = authorization.as_bytes().split(|&byte| byte == b' ').next().unwrap_or_default();
    ["basic", "digest", "negotiate", "ntlm"]
        .iter()
        .any(|it| scheme.eq_ignore_ascii_case(it.as_bytes()))
}

/// Whether another site's page has had the request sent with its visitor's credentials.
pub(super) fn borrows_credentials(headers: &HeaderMap) -> bool {
    text(headers, "sec-fetch-site") == Some("cross-site")
        && (headers.contains_key(COOKIE) || headers.get(AUTHORIZATION).is_some_and(is_sent_unasked))
}

/// Pages can't set `x-forwarded-host` without a preflight, and any other client can send whatever
/// origin it likes, so that header is believed from anyone.
pub(super) fn is_own(origin: &str, request: &Parts) -> bool {
    let forwarded_hosts = list_items(&request.headers, &X_FORWARDED_HOST);
    forwarded_hosts.chain([client::host(request)]).any(|host| is_origin_of(origin, host))
}

/// Whether the two name the same host and port. The scheme is unknown behind a proxy.
pub(super) fn is_origin_of(origin: &str, host: &str) -> bool {
    let Some((scheme, authority)) = origin.split_once("://") else { return false };
    let default_port = if scheme.eq_ignore_ascii_case("https") { ":443" } else { ":80" };
    let [authority, host] = [authority, host].map(|it| it.strip_suffix(default_port).unwrap_or(it));
    !host.is_empty() && authority.eq_ignore_ascii_case(host)
}

/// Empty if the header is not ASCII.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}
