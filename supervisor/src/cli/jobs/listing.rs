//! `jobs list`, as a table or as JSON.

use crate::cli::terminal::print_table;
use jiff::Timestamp;
use rex_engine::queue::{self, Filter, JobView};
use rex_store::Store;
use std::io::{self, BufWriter, Write};

/// The table shows this many characters of a job's key or data.
const CHARACTERS_SHOWN: usize = 120;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

pub(super) async fn print(store: &Store, filter: &Filter, format: Format) -> anyhow::Result<()> {
    match format {
        Format::Text => print_text(store, filter).await,
        Format::Json => print_json(store, filter).await,
    }
}

/// One job to a line, and only a few of them in memory.
async fn print_json(store: &Store, filter: &Filter) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    let mut is_first = true;
    queue::list(store, filter, async |view| -> anyhow::Result<()> {
        let field = |(name, value): (&str, Option<String>)| {
            format!("\"{name}\": {}", value.as_deref().unwrap_or("null"))
        };
        let before = if std::mem::take(&mut is_first) { "[" } else { "," };
        Ok(write!(out, "{before}\n  {{{}}}", view.fields().map(field).join(", "))?)
    })
    .await?;
    writeln!(out, "{}", if is_first { "[]" } else { "\n]" })?;
    Ok(out.flush()?)
}

async fn print_text(store: &Store, filter: &Filter) -> anyhow::Result<()> {
    let mut rows = Vec::new();
    queue::list(store, filter, async |JobView { job, data }| -> anyhow::Result<()> {
        rows.push([
            job.id.clone(),
            on_one_line(&job.name),
            job.state.name().to_owned(),
            job.attempt.to_string(),
            job.due_ms().map_or_else(|| "-".to_owned(), time_text),
            shortened(job.key.as_deref().unwrap_or_default()),
            shortened(data.as_deref().unwrap_or_default()),
            on_one_line(job.error.as_deref().unwrap_or_default()),
        ]);
        Ok(())
    })
    .await?;
    Ok(print_table(["ID", "NAME", "STATE", "ATTEMPT", "DUE", "KEY", "DATA", "ERROR"], &rows)?)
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
