//! One trace, with its calls.

use super::millis;
use crate::cli::terminal::{Format, counted, on_one_line, time_text};
use rex_engine::traces::{Trace, TracedCall};
use std::io::{self, BufWriter, Write};

pub(super) fn print(trace: &Trace, format: Format) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    match format {
        Format::Json => writeln!(out, "{}", serde_json::to_string_pretty(trace)?)?,
        Format::Text => {
            write_summary(&mut out, trace)?;
            write_calls(&mut out, trace)?;
        }
    }
    Ok(out.flush()?)
}

fn write_summary(
    out: &mut impl Write,
    Trace { summary: it, recording, .. }: &Trace,
) -> io::Result<()> {
    let fields = [
        ("id", Some(it.id.clone())),
        ("time", Some(time_text(it.time_ms))),
        ("method", it.method.clone()),
        ("route", Some(it.route.clone())),
        ("job", it.job_id.clone()),
        ("attempt", it.attempt.map(|attempt| attempt.to_string())),
        ("status", it.status.map(|status| status.to_string())),
        ("took", Some(millis(it.micros))),
        ("error", it.error.clone()),
        ("cause", it.full_cause()),
        ("replay", recording.as_ref().map(|_| format!("rex-supervisor replay {}", it.id))),
    ];
    for (name, value) in fields {
        if let Some(value) = value {
            writeln!(out, "{name:8} {}", on_one_line(&value))?;
        }
    }
    writeln!(out)
}

fn write_calls(
    out: &mut impl Write,
    Trace { calls, calls_left_out, .. }: &Trace,
) -> io::Result<()> {
    if calls.is_empty() {
        return writeln!(out, "It made no call.");
    }
    let width = calls.iter().map(|call| call.name.len()).max().unwrap_or(0);
    for TracedCall { name, place, start_micros, micros, is_cut_short } in calls {
        let (start, took) = (millis(*start_micros), millis(*micros));
        let place = place.as_deref().unwrap_or_default();
        let note = if *is_cut_short { "  (cut short)" } else { "" };
        let line = format!("{start:>8} {took:>8}  {name:width$}  {place}{note}");
        writeln!(out, "{}", on_one_line(line.trim_end()))?;
    }
    if *calls_left_out > 0 {
        writeln!(out, "and {}, left out", counted(*calls_left_out as usize, "shorter call"))?;
    }
    Ok(())
}
