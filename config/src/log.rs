//! The `[log]` table.

use crate::values::{boolean, one_of, parsed, string_with};
use serde::{Deserialize, Deserializer};
use std::str::FromStr;

const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Log {
    #[serde(deserialize_with = "parsed")]
    pub format: LogFormat,
    /// Whether each request gets a line.
    #[serde(deserialize_with = "boolean")]
    pub requests: bool,
    /// A filter for `tracing-subscriber`, such as `info,rex_supervisor::pool=debug`.
    #[serde(deserialize_with = "filter")]
    pub level: String,
}

impl Default for Log {
    fn default() -> Self {
        Self { format: LogFormat::Text, requests: true, level: "info".into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(text, &[("text", Self::Text), ("json", Self::Json)])
    }
}

fn filter<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    string_with(input, parse_filter)
}

/// Checks a filter, and removes the spaces around its commas.
///
/// `tracing-subscriber` takes any lone word for a module's name, so a misspelt level would
/// silence the log. A lone word must therefore be a level, or be spelled like a module path.
pub(crate) fn parse_filter(text: &str) -> Result<String, String> {
    let directives: Vec<_> = text.split(',').map(str::trim).collect();
    for directive in &directives {
        let is_valid = match directive.rsplit_once('=') {
            Some((module, level)) => is_module(module) && is_level(level),
            None => is_level(directive) || is_module(directive) && directive.contains(['_', ':']),
        };
        if !is_valid {
            let levels = LEVELS.join(", ");
            return Err(format!("expected a level ({levels}) or MODULE=LEVEL, not {directive:?}"));
        }
    }
    Ok(directives.join(","))
}

fn is_level(text: &str) -> bool {
    LEVELS.iter().any(|level| level.eq_ignore_ascii_case(text))
}

fn is_module(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b':' | b'-');
    !text.is_empty() && text.bytes().all(allowed)
}
