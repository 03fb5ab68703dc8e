//! The text formats behind the pure host functions. Nothing here knows about Rex.

pub(crate) mod date;
pub(crate) mod html;
pub(crate) mod markdown;
pub(crate) mod mustache;
pub(crate) mod url;

pub(crate) fn without_bom(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}
