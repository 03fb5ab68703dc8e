//! The `tracing` subscriber: one line for each event, to standard error.
//!
//! Lines gather in a buffer that a thread writes out, so a request never waits for the terminal or
//! the disk, and a busy server makes one system call for hundreds of lines.

mod line;

use line::Line;
use parking_lot::{Condvar, Mutex};
use rex_config::LogFormat;
use std::io::{IsTerminal, Write};
use std::time::{Duration, SystemTime};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

/// How long a line may wait for others to join it.
const GATHER: Duration = Duration::from_millis(10);
/// While standard error is blocked, lines beyond this are dropped, and counted.
const MAX_BUFFER_BYTES: usize = 16 << 20;
const KEPT_BUFFER_BYTES: usize = 256 << 10;
/// How long the last lines may hold up an exit.
const FLUSH_PATIENCE: Duration = Duration::from_secs(1);

struct Buffer {
    text: Vec<u8>,
    dropped: u64,
    writing: bool,
    clock: line::Clock,
}

static BUFFER: Mutex<Buffer> =
    Mutex::new(Buffer { text: Vec::new(), dropped: 0, writing: false, clock: line::Clock::new() });
static FILLED: Condvar = Condvar::new();
static WRITTEN: Condvar = Condvar::new();

/// Colour is for a terminal, and for a user who hasn't opted out.
pub(crate) fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(crate) fn start(format: LogFormat) -> anyhow::Result<()> {
    let style = match format {
        LogFormat::Json => line::Style::Json,
        LogFormat::Text => line::Style::Text { colour: wants_colour(&std::io::stderr()) },
    };
    tracing::subscriber::set_global_default(Logger(style))?;
    std::thread::Builder::new().name("rex-log".into()).spawn(write_forever)?;
    Ok(())
}

pub(crate) fn flush() {
    let pending = |buffer: &mut Buffer| buffer.writing || !buffer.text.is_empty();
    WRITTEN.wait_while_for(&mut BUFFER.lock(), pending, FLUSH_PATIENCE);
}

fn write_forever() {
    let mut text = Vec::new();
    loop {
        FILLED.wait_while(&mut BUFFER.lock(), |buffer| buffer.text.is_empty());
        std::thread::sleep(GATHER);
        let dropped = {
            let mut buffer = BUFFER.lock();
            std::mem::swap(&mut text, &mut buffer.text);
            buffer.writing = true;
            std::mem::take(&mut buffer.dropped)
        };
        // With nowhere to report it, a closed log is no reason to stop serving.
        std::io::stderr().write_all(&text).ok();
        text.clear();
        text.shrink_to(KEPT_BUFFER_BYTES);
        if dropped > 0 {
            tracing::warn!(dropped, "log lines were dropped, because standard error was blocked");
        }
        BUFFER.lock().writing = false;
        WRITTEN.notify_all();
    }
}

struct Logger(line::Style);

impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("rex_")
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::INFO)
    }

    fn event(&self, event: &Event<'_>) {
        let Buffer { text, dropped, clock, .. } = &mut *BUFFER.lock();
        if text.len() > MAX_BUFFER_BYTES {
            return *dropped += 1;
        }
        let was_empty = text.is_empty();
        let mut line =
            Line::begin(text, self.0, clock.at(SystemTime::now()), *event.metadata().level());
        event.record(&mut line);
        line.end();
        if was_empty {
            FILLED.notify_one();
        }
    }

    // Spans are never enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
