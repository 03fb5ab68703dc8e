//! Percent-encoding, and the URLs that a page must not link to.

use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode,
};
use std::borrow::Cow;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const NEVER_IN_A_URL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
const NEVER_IN_A_PATH: &AsciiSet = &NEVER_IN_A_URL.add(b'#').add(b'?').add(b'{').add(b'}');

pub(crate) const UNSAFE_SCHEMES: [&str; 3] = ["javascript:", "vbscript:", "data:"];
/// Pictures that can hold no script, as SVG can.
const PLAIN_PICTURES: [&str; 4] =
    ["data:image/png;", "data:image/jpeg;", "data:image/gif;", "data:image/webp;"];

/// Makes `text` safe as one segment of a path, or as one key or value of a query.
pub fn encode(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, RESERVED).into()
}

/// Encodes what a URL can't hold, such as spaces and accents, and keeps its structure and escapes.
pub fn encode_whole(url: &str) -> Cow<'_, str> {
    utf8_percent_encode(url, NEVER_IN_A_URL).into()
}

/// The same for a path alone, as a browser encodes one.
pub fn encode_path(path: &str) -> Cow<'_, str> {
    utf8_percent_encode(path, NEVER_IN_A_PATH).into()
}

pub fn decode(text: &str) -> Option<Cow<'_, str>> {
    let is_escape = |after: &str| {
        after.as_bytes().get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    };
    if !text.split('%').skip(1).all(is_escape) {
        return None;
    }
    percent_decode_str(text).decode_utf8().ok()
}

pub fn encoded_len(text: &str) -> usize {
    utf8_percent_encode(text, RESERVED).map(str::len).sum()
}

/// Whether following this link could run a script.
pub fn is_unsafe_link(url: &str) -> bool {
    starts_with_any(url, &UNSAFE_SCHEMES)
}

/// The same for what a page embeds, which may also be a plain picture.
pub fn is_unsafe_source(url: &str) -> bool {
    is_unsafe_link(url) && !starts_with_any(url, &PLAIN_PICTURES)
}

/// Browsers ignore case, and skip some spaces and control characters.
fn starts_with_any(url: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| {
        let visible = url.bytes().filter(u8::is_ascii_graphic);
        visible.map(|byte| byte.to_ascii_lowercase()).take(start.len()).eq(start.bytes())
    })
}
