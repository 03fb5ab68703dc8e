//! The data of an event on its way from a script, through the database, to the clients.
//!
//! It travels as text. Bytes travel as the JSON string that an event stream is sent for them,
//! behind a mark by which a WebSocket is sent the bytes themselves.

/// A code point that Unicode keeps for a program's own use.
const MARK: char = '\u{ffff}';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Text,
    /// The text is Base64 in quotes.
    Bytes,
}

/// Text stays as it is, unless it starts with the mark itself.
pub fn wrap(kind: Kind, text: String) -> String {
    match kind {
        Kind::Bytes => format!("{MARK}b{text}"),
        Kind::Text if text.starts_with(MARK) => format!("{MARK}t{text}"),
        Kind::Text => text,
    }
}

pub fn open(data: &str) -> (Kind, &str) {
    match data.strip_prefix(MARK).and_then(|rest| rest.split_at_checked(1)) {
        Some(("b", text)) => (Kind::Bytes, text),
        Some(("t", text)) => (Kind::Text, text),
        _ => (Kind::Text, data),
    }
}
