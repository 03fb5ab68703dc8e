//! A test's latest requests with their answers, which are shown under its failure.

use std::collections::VecDeque;
use std::fmt;

const REQUESTS_SHOWN: usize = 5;
const CHARACTERS_SHOWN: usize = 1000;

#[derive(Default)]
pub(super) struct History {
    /// The oldest first.
    entries: VecDeque<String>,
}

impl History {
    pub(super) fn record(&mut self, method: &str, url: &str, status: u16, body: &[u8]) {
        let mut entry = format!("  {method} {url} -> {status}");
        for line in preview(body).lines() {
            entry += "\n    ";
            entry += line;
        }
        if self.entries.len() == REQUESTS_SHOWN {
            self.entries.pop_front();
        }
        self.entries.push_back(entry);
    }
}

/// Empty if there was no request. Otherwise it starts with a line end.
impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.entries.is_empty() {
            f.write_str("\nthe latest requests and their answers:")?;
        }
        self.entries.iter().try_for_each(|entry| write!(f, "\n{entry}"))
    }
}

/// The start of a body, with nothing in it that a terminal would act on.
fn preview(body: &[u8]) -> String {
    let Ok(text) = std::str::from_utf8(body) else {
        return format!("({} bytes that are not text)", body.len());
    };
    let mut characters = text.chars().filter(|&character| character != '\r');
    let mut preview = String::new();
    for character in characters.by_ref().take(CHARACTERS_SHOWN) {
        if character.is_control() && !matches!(character, '\n' | '\t') {
            preview.extend(character.escape_default());
        } else {
            preview.push(character);
        }
    }
    if characters.next().is_some() {
        preview += &format!("… ({} bytes in all)", body.len());
    }
    preview
}
