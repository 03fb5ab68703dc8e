//! The `tracing` subscriber: one line for each event, to standard error.

mod filter;
mod line;
mod output;

pub(crate) use output::{flush, print_without_waiting};

use line::{Line, Style};
use rex_config::LogFormat;
use std::io::IsTerminal;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};
use tracing_log::{AsLog, LogTracer, NormalizeEvent};
use tracing_subscriber::filter::Targets;

/// Colour is for a terminal, and for a user who hasn't opted out.
pub(crate) fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(crate) fn init(settings: &rex_config::Log) -> anyhow::Result<()> {
    let style = match settings.format {
        LogFormat::Json => Style::Json,
        LogFormat::Text => Style::Text { colour: wants_colour(&std::io::stderr()) },
    };
    let filter = filter::parse(&settings.level)?;
    // Some dependencies use the `log` crate, whose records become events.
    LogTracer::init_with_filter(filter::most_verbose(&filter).as_log())?;
    tracing::subscriber::set_global_default(Logger { style, filter })?;
    output::start(style)?;
    Ok(())
}

/// Keeps no spans. `tracing` asks `enabled` once for each call site, so the filter costs a request
/// nothing.
struct Logger {
    style: Style,
    filter: Targets,
}

impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && self.filter.would_enable(metadata.target(), metadata.level())
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(filter::most_verbose(&self.filter))
    }

    fn event(&self, event: &Event<'_>) {
        let metadata = event.metadata();
        output::append(|text, time| {
            let mut line = Line::begin(text, self.style, time, *metadata.level());
            event.record(&mut line);
            if !metadata.target().starts_with(filter::OWN_CRATES) {
                let of_log_record = event.normalized_metadata();
                line.text("target", of_log_record.as_ref().unwrap_or(metadata).target());
            }
            line.end();
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
