//! The list of traces, as a table or as JSON.

use super::millis;
use crate::cli::terminal::{Format, on_one_line, print_table, shortened, time_text};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use rex_engine::traces::Summary;
use std::io::{self, Write};

#[derive(clap::Args)]
pub(super) struct Filter {
    /// Only those of this route, such as /users/[id], or of the job with this name
    #[arg(long)]
    route: Option<String>,
    /// Only those of the last 30m, 2h or 7d, or from a date or time on, which is in UTC by default
    #[arg(long, value_name = "WHEN", value_parser = parse_since)]
    since: Option<u64>,
}

/// Gives Unix milliseconds.
fn parse_since(text: &str) -> Result<u64, &'static str> {
    if let Ok(age) = humantime::parse_duration(text) {
        return Ok(rex_system::clock::since_epoch().saturating_sub(age).as_millis() as u64);
    }
    let in_utc = |_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?);
    let time = text.parse::<Timestamp>().or_else(in_utc);
    let time =
        time.map_err(|_| "expected an age such as 2h, or a time such as 2030-01-31T14:00Z")?;
    Ok(time.as_millisecond().try_into().unwrap_or(0))
}

impl Filter {
    fn passes(&self, trace: &Summary) -> bool {
        let is_its =
            |route: &str| trace.route == route || trace.route.strip_prefix("job ") == Some(route);
        self.route.as_deref().is_none_or(is_its) && self.since.is_none_or(|ms| trace.time_ms >= ms)
    }
}

pub(super) fn print(mut all: Vec<Summary>, filter: &Filter, format: Format) -> anyhow::Result<()> {
    all.retain(|trace| filter.passes(trace));
    if let Format::Json = format {
        return Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&all)?)?);
    }
    let row = |trace: &Summary| {
        [
            on_one_line(&trace.id),
            time_text(trace.time_ms),
            on_one_line(trace.method.as_deref().unwrap_or("-")),
            on_one_line(&trace.route),
            trace.status.map_or_else(|| "-".to_owned(), |status| status.to_string()),
            millis(trace.micros),
            on_one_line(trace.error.as_deref().unwrap_or("slow")),
            shortened(&trace.full_cause().unwrap_or_default()),
        ]
    };
    let titles = ["ID", "TIME", "METHOD", "ROUTE", "STATUS", "TOOK", "WHY", "CAUSE"];
    Ok(print_table(titles, &Vec::from_iter(all.iter().map(row)))?)
}
