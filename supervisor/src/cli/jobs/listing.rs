//! `jobs list`, as a table or as JSON.

use crate::cli::terminal::{Format, on_one_line, print_table, shortened, time_text};
use rex_engine::queue::{self, Filter, JobView};
use rex_store::Store;
use std::io::{self, BufWriter, Write};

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
