//! Reading and editing a block of headers, and the rules for what may go into one.

use rex_protocol::HeaderBlock;
pub use rex_protocol::is_token;
use std::borrow::Cow;

/// The most that a script may put into one block.
const MAX_BLOCK_BYTES: usize = 64 << 10;
/// Browsers drop, without a word, a cookie whose name and value are longer.
const MAX_COOKIE_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum HeaderError {
    #[error("{0:?} is not a header name; use letters, digits and dashes")]
    Name(String),
    #[error("the value of the header {0} holds CR, LF, NUL or another control character")]
    Value(String),
    #[error("the headers are over the limit of {} KiB", MAX_BLOCK_BYTES >> 10)]
    TooLarge,
    #[error(
        "the cookie's name and encoded value are {0} bytes, and browsers drop one over \
         {MAX_COOKIE_BYTES}; keep the data in the database, and only its key in the cookie"
    )]
    CookieTooLarge(usize),
}

pub fn values<'a>(block: &'a HeaderBlock, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
    let named = block.iter().filter(|(found, _)| found.eq_ignore_ascii_case(name.as_bytes()));
    named.map(|(_, value)| String::from_utf8_lossy(value))
}

pub fn first<'a>(block: &'a HeaderBlock, name: &str) -> Option<Cow<'a, str>> {
    values(block, name).next()
}

pub fn append(block: &mut HeaderBlock, name: &str, value: &str) -> Result<(), HeaderError> {
    if value.len() > MAX_COOKIE_BYTES && name.eq_ignore_ascii_case("set-cookie") {
        let pair = value.split(';').next().unwrap_or_default();
        let bytes = pair.trim().len().saturating_sub("=".len());
        if bytes > MAX_COOKIE_BYTES {
            return Err(HeaderError::CookieTooLarge(bytes));
        }
    }
    if block.byte_len() + name.len() + value.len() > MAX_BLOCK_BYTES {
        return Err(HeaderError::TooLarge);
    }
    if !is_token(name) {
        return Err(HeaderError::Name(name.chars().take(64).collect()));
    }
    if value.bytes().any(|byte| byte.is_ascii_control() && byte != b'\t') {
        return Err(HeaderError::Value(name.into()));
    }
    // HTTP/1 ignores space around a value, and an HTTP/2 client resets the stream for it.
    let value = value.trim_matches([' ', '\t']);
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        block.push(&name.to_ascii_lowercase(), value.as_bytes());
    } else {
        block.push(name, value.as_bytes());
    }
    Ok(())
}

pub fn remove(block: &mut HeaderBlock, name: &str) {
    if first(block, name).is_some() {
        let others = block.iter().filter(|(found, _)| !found.eq_ignore_ascii_case(name.as_bytes()));
        *block = others.filter_map(|(n, value)| Some((str::from_utf8(n).ok()?, value))).collect();
    }
}

pub fn set_default(block: &mut HeaderBlock, name: &'static str, value: &'static str) {
    if first(block, name).is_none() {
        block.push(name, value.as_bytes());
    }
}

/// Whether a header that scripts have set stays on the answer when the request then fails. Without
/// these, a browser hides the failure from the page that asked. `name` is in lower case.
pub fn survives_failure(name: &str) -> bool {
    name == "vary" || name.starts_with("access-control-")
}

/// The headers of `block` that [`survives_failure`] keeps.
pub fn failure_headers(block: &HeaderBlock) -> HeaderBlock {
    let named = block.iter().filter_map(|(name, value)| Some((str::from_utf8(name).ok()?, value)));
    named.filter(|(name, _)| survives_failure(name)).collect()
}
