//! Header values of the form `essence; name=value; name="value"`, and the charsets they name.

use encoding_rs::{Encoding, UTF_8};
use std::borrow::Cow;

/// What stands before the parameters.
pub fn essence(header: &str) -> &str {
    header.split(';').next().unwrap_or_default().trim()
}

pub fn parameter<'a>(header: &'a str, wanted: &str) -> Option<Cow<'a, str>> {
    let value = split_unquoted(header, ';').skip(1).find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        name.trim().eq_ignore_ascii_case(wanted).then_some(value.trim())
    })?;
    Some(match value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        // Any other backslash stays: browsers send those in file names unescaped.
        Some(quoted) if quoted.contains('\\') => {
            let pieces: Vec<_> = quoted.split(r"\\").map(|p| p.replace("\\\"", "\"")).collect();
            pieces.join("\\").into()
        }
        Some(quoted) => quoted.into(),
        None => value.into(),
    })
}

/// Splits at each `separator` that is outside double quotes.
pub fn split_unquoted(header: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped) = (false, false);
    header.split(move |character| {
        quoted ^= character == '"' && !escaped;
        escaped = quoted && character == '\\' && !escaped;
        character == separator && !quoted
    })
}

/// UTF-8, unless the header names another charset that is known.
pub fn declared_charset(content_type: &str) -> &'static Encoding {
    let label = parameter(content_type, "charset");
    label.and_then(|label| Encoding::for_label_no_replacement(label.as_bytes())).unwrap_or(UTF_8)
}

/// Decodes by the byte-order mark, else by the declared charset.
pub fn decode_text<'a>(bytes: &'a [u8], content_type: &str) -> Cow<'a, str> {
    declared_charset(content_type).decode(bytes).0
}

pub fn is_text_without_charset(content_type: &str) -> bool {
    essence(content_type).get(..5).is_some_and(|start| start.eq_ignore_ascii_case("text/"))
        && parameter(content_type, "charset").is_none()
}
