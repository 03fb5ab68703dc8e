//! A file's media type, by its extension.

use hyper::header::HeaderValue;

/// What front-end builds and other tools write, and `mime_guess` doesn't know.
const MORE_TYPES: [(&str, &str); 6] = [
    ("cjs", "text/javascript"),
    ("jsonc", "application/json"),
    ("jsonl", "application/jsonl"),
    ("ndjson", "application/x-ndjson"),
    ("m4s", "video/iso.segment"),
    ("zst", "application/zstd"),
];

pub(crate) fn media_type(path: &str) -> &'static str {
    let extension = path.rsplit_once('.').map_or("", |(_, extension)| extension);
    let added = MORE_TYPES.iter().find(|(known, _)| known.eq_ignore_ascii_case(extension));
    let guessed = || mime_guess::from_path(path).first_raw();
    added.map(|&(_, media_type)| media_type).or_else(guessed).unwrap_or("application/octet-stream")
}

/// Text is taken to be UTF-8.
pub(super) fn content_type(path: &str) -> HeaderValue {
    let media_type = media_type(path);
    let with_charset = || HeaderValue::try_from(format!("{media_type}; charset=utf-8")).ok();
    let for_text = media_type.starts_with("text/").then(with_charset).flatten();
    for_text.unwrap_or_else(|| HeaderValue::from_static(media_type))
}
