//! One log line, as text or JSON. Whatever a value holds, it stays one value on one line.

use std::fmt;
use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};
use tracing::Level;
use tracing::field::{Field, Visit};

/// A script can log as much as its memory holds.
const MAX_VALUE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Text { colour: bool },
    Json,
}

/// Formats each millisecond once.
pub(super) struct Clock {
    millisecond: u128,
    text: String,
}

impl Clock {
    pub(super) const fn new() -> Self {
        Self { millisecond: u128::MAX, text: String::new() }
    }

    pub(super) fn at(&mut self, time: SystemTime) -> &str {
        let time = time.max(UNIX_EPOCH);
        let millisecond = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        if self.millisecond != millisecond {
            self.millisecond = millisecond;
            self.text = humantime::format_rfc3339_millis(time).to_string();
        }
        &self.text
    }
}

pub(super) struct Line<'a> {
    out: &'a mut Vec<u8>,
    style: Style,
}

impl<'a> Line<'a> {
    pub(super) fn begin(out: &'a mut Vec<u8>, style: Style, time: &str, level: Level) -> Self {
        let (name, colour) = match level {
            Level::ERROR => ("ERROR", "\x1b[31m"),
            Level::WARN => ("WARN", "\x1b[33m"),
            Level::INFO => ("INFO", "\x1b[32m"),
            Level::DEBUG => ("DEBUG", "\x1b[34m"),
            Level::TRACE => ("TRACE", "\x1b[35m"),
        };
        let mut line = Self { out, style };
        match style {
            Style::Json => line.put(&["{\"time\":\"", time, "\",\"level\":\"", name, "\""]),
            Style::Text { colour: true } => line.put(&[time, " ", colour, name, "\x1b[0m"]),
            Style::Text { colour: false } => line.put(&[time, " ", name]),
        }
        line
    }

    pub(super) fn end(mut self) {
        self.put(&[if self.style == Style::Json { "}\n" } else { "\n" }]);
    }

    fn put(&mut self, parts: &[&str]) {
        for part in parts {
            self.out.extend_from_slice(part.as_bytes());
        }
    }

    fn key(&mut self, name: &str) {
        match self.style {
            Style::Json => self.put(&[",\"", name, "\":"]),
            Style::Text { .. } if name == "message" => self.put(&[" "]),
            Style::Text { .. } => self.put(&[" ", name, "="]),
        }
    }

    pub(super) fn number(&mut self, name: &str, value: u64) {
        self.key(name);
        self.put(&[itoa::Buffer::new().format(value)]);
    }

    pub(super) fn text(&mut self, name: &str, whole: &str) {
        // An empty field is one that doesn't apply.
        if whole.is_empty() && name != "message" {
            return;
        }
        self.key(name);
        let value = &whole[..whole.floor_char_boundary(MAX_VALUE_BYTES)];
        let is_word = value.bytes().fold(true, |word, byte| word & is_bare(byte));
        let quoted = self.style == Style::Json || !(is_word || name == "message");
        let quote = if quoted { "\"" } else { "" };
        self.put(&[quote]);
        if is_word {
            self.put(&[value])
        } else {
            self.escaped(value, quoted)
        }
        self.put(&[if value.len() < whole.len() { "…" } else { "" }, quote]);
    }

    fn escaped(&mut self, value: &str, quoted: bool) {
        for character in value.chars() {
            match character {
                '\n' => self.put(&["\\n"]),
                '\r' => self.put(&["\\r"]),
                '\t' => self.put(&["\\t"]),
                '"' if quoted => self.put(&["\\\""]),
                '\\' if quoted => self.put(&["\\\\"]),
                _ if character.is_control() || matches!(character, '\u{2028}'..='\u{202e}') => {
                    write!(self.out, "\\u{:04x}", u32::from(character)).ok();
                }
                _ => self.put(&[character.encode_utf8(&mut [0; 4])]),
            }
        }
    }
}

fn is_bare(byte: u8) -> bool {
    byte.is_ascii_graphic() & (byte != b'"') & (byte != b'\\')
}

/// A record of the `log` crate carries its target, file and line as fields.
fn is_log_metadata(field: &Field) -> bool {
    field.name().starts_with("log.")
}

impl Visit for Line<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        if !is_log_metadata(field) {
            self.text(field.name(), value);
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if !is_log_metadata(field) {
            self.number(field.name(), value);
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.text(field.name(), &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a\n2026 INFO \"forged\" \x1b[2J\\ é\u{2028}";

    fn line(style: Style) -> String {
        let mut out = Vec::new();
        let mut line = Line::begin(&mut out, style, Clock::new().at(UNIX_EPOCH), Level::WARN);
        for (name, value) in [("message", HOSTILE), ("site", ""), ("path", "/a"), ("cause", "b c")]
        {
            line.text(name, value);
        }
        line.end();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn control_characters_cannot_start_a_text_line() {
        let expected = r#"1970-01-01T00:00:00.000Z WARN a\n2026 INFO "forged" \u001b[2J\ é\u2028 path=/a cause="b c""#;
        assert_eq!(line(Style::Text { colour: false }), format!("{expected}\n"));
    }

    #[test]
    fn json_line_reads_back() {
        let parsed: serde_json::Value = serde_json::from_str(&line(Style::Json)).unwrap();
        assert_eq!(
            [&parsed["message"], &parsed["level"], &parsed["path"]],
            [HOSTILE, "WARN", "/a"]
        );
    }
}
