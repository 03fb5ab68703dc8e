//! Decides whether a request may become a WebSocket, and makes its 101.

use crate::http::body::Body;
use crate::http::headers::set;
use crate::http::origin::{is_origin_of, is_own};
use base64::Engine;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};
use hyper::header::{
    CONNECTION, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, ORIGIN, SEC_WEBSOCKET_ACCEPT,
    SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_PROTOCOL, SEC_WEBSOCKET_VERSION,
    UPGRADE,
};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode, Version};
use rex_engine::compression::list_items;
use rex_engine::failure::{ErrorCode, Failure};
use rex_project::routes::Routes;
use tungstenite::handshake::derive_accept_key;

const RELAY_PREFIX: &str = "/__ws/";
const KEY_BYTES: usize = 16;
/// The key that RFC 6455 gives as an example has bits set in its padding.
const KEY_ENCODING: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
);

#[derive(Clone, Copy)]
pub(in crate::http) struct HandshakeOptions<'a> {
    /// The subprotocol to agree on, if the client offers it.
    pub(in crate::http) protocol: Option<&'a str>,
    /// Other sites whose pages may connect.
    pub(in crate::http) origins: &'a [String],
}

/// The name in `/__ws/NAME`, if the project has a script for that relay.
pub(in crate::http) fn relay_name(routes: &Routes, path: &str) -> Option<String> {
    let name = rex_http::url::decode(path.strip_prefix(RELAY_PREFIX)?)?;
    routes.relay(&name).map(|_| name.into_owned())
}

pub(in crate::http) fn asks_for_websocket(request: &Parts) -> bool {
    let lists = |name: HeaderName, token: &str| {
        list_items(&request.headers, &name).any(|item| item.eq_ignore_ascii_case(token))
    };
    request.method == Method::GET
        && request.version == Version::HTTP_11
        && lists(UPGRADE, "websocket")
        && lists(CONNECTION, "upgrade")
}

pub(in crate::http) fn add_upgrade_headers(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// `headers` is what scripts have set on the answer.
pub(in crate::http) fn accept(
    request: &Parts,
    options: HandshakeOptions<'_>,
    mut headers: HeaderMap,
) -> Result<Response<Body>, Failure> {
    let key = handshake_key(request).map_err(|cause| ErrorCode::UpgradeRequired.because(cause))?;
    if let Some(origin) = request.headers.get(ORIGIN) {
        let origin = String::from_utf8_lossy(origin.as_bytes());
        if !is_allowed_origin(&origin, request, options.origins) {
            let cause = format!("the origin {origin:?} is another host, and is not in `origins`");
            return Err(ErrorCode::Forbidden.because(cause));
        }
    }
    for name in [CONTENT_TYPE, SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_PROTOCOL] {
        headers.remove(name);
    }
    add_upgrade_headers(&mut headers);
    set(&mut headers, SEC_WEBSOCKET_ACCEPT, derive_accept_key(key));
    let mut offers = list_items(&request.headers, &SEC_WEBSOCKET_PROTOCOL);
    if let Some(agreed) = offers.find(|&offer| Some(offer) == options.protocol) {
        set(&mut headers, SEC_WEBSOCKET_PROTOCOL, agreed);
    }
    let mut response = Response::default();
    *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
    *response.headers_mut() = headers;
    Ok(response)
}

fn handshake_key(request: &Parts) -> Result<&[u8], &'static str> {
    if !asks_for_websocket(request) {
        return Err("this URL takes only a WebSocket handshake, which is a GET over HTTP/1.1");
    }
    if request.headers.get(SEC_WEBSOCKET_VERSION).is_none_or(|version| version != "13") {
        return Err("sec-websocket-version must be 13");
    }
    let is_valid = |key: &&[u8]| KEY_ENCODING.decode(key).is_ok_and(|it| it.len() == KEY_BYTES);
    let key = request.headers.get(SEC_WEBSOCKET_KEY).map(HeaderValue::as_bytes);
    key.filter(is_valid).ok_or("sec-websocket-key must be 16 bytes in Base64")
}

/// This protects a browser's user from other sites' pages.
fn is_allowed_origin(origin: &str, request: &Parts, listed: &[String]) -> bool {
    is_own(origin, request)
        || listed.iter().any(|entry| {
            entry == "*"
                || entry.trim_end_matches('/').eq_ignore_ascii_case(origin)
                || is_origin_of(origin, entry)
        })
}
