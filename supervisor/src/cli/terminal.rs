//! Colour and tables for people at a terminal.

use jiff::Timestamp;
use std::io::{self, IsTerminal, Write};

/// A table shows this many characters of a long text.
const CHARACTERS_SHOWN: usize = 120;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy)]
pub(super) struct Palette {
    colour: bool,
}

impl Palette {
    pub(super) fn of(stream: &impl IsTerminal) -> Self {
        Self { colour: crate::operations::logging::wants_colour(stream) }
    }

    pub(super) fn bad(self, text: &str) -> String {
        self.paint("1;31", text)
    }

    pub(super) fn doubtful(self, text: &str) -> String {
        self.paint("1;33", text)
    }

    pub(super) fn good(self, text: &str) -> String {
        self.paint("32", text)
    }

    /// Paints the `^^^` under each excerpt of source in `message`.
    pub(super) fn mark_excerpts(self, message: &str, paint: fn(Self, &str) -> String) -> String {
        let lines = message.split('\n').map(|line| {
            let (margin, marks) = line.split_at(line.trim_end_matches('^').len());
            if marks.is_empty() || margin.contains(|it| !matches!(it, ' ' | '\t' | '|')) {
                return line.to_owned();
            }
            format!("{margin}{}", paint(self, marks))
        });
        lines.collect::<Vec<_>>().join("\n")
    }

    fn paint(self, style: &str, text: &str) -> String {
        if self.colour { format!("\x1b[{style}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

pub(super) fn print_table<const N: usize>(
    titles: [&str; N],
    rows: &[[String; N]],
) -> io::Result<()> {
    let titles = titles.map(str::to_owned);
    let lines = || std::iter::once(&titles).chain(rows);
    let widths: [usize; N] = std::array::from_fn(|column| {
        lines().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let mut out = io::BufWriter::new(io::stdout());
    for row in lines() {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        writeln!(out, "{}", cells.collect::<String>().trim_end())?;
    }
    out.flush()
}

/// `1 error`, `2 errors`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn time_text(ms: u64) -> String {
    let time = Timestamp::from_second((ms / 1000).cast_signed());
    time.map_or_else(|_| "never".to_owned(), |time| time.to_string())
}

pub(super) fn shortened(text: &str) -> String {
    match text.char_indices().nth(CHARACTERS_SHOWN) {
        Some((end, _)) => format!("{}…", on_one_line(&text[..end])),
        None => on_one_line(text),
    }
}

/// Scripts choose their messages, and a control character in one must not reach the terminal.
pub(super) fn on_one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}
