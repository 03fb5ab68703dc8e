//! Percent-encoding.

use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode,
};
use std::borrow::Cow;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const NEVER_IN_A_URL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
const NEVER_IN_A_PATH: &AsciiSet = &NEVER_IN_A_URL.add(b'#').add(b'?').add(b'{').add(b'}');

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
