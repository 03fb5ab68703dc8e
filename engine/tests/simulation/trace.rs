//! All that has happened in this thread's run, the engine's log included.

use rex_system::clock;
use std::cell::RefCell;
use std::fmt::{self, Write};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

thread_local! {
    static LINES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn note(what: impl fmt::Display) {
    let line = format!("{:>6} {what}", clock::now_ms() % 1_000_000);
    LINES.with_borrow_mut(|lines| lines.push(line));
}

pub(crate) fn read<T>(read: impl FnOnce(&[String]) -> T) -> T {
    LINES.with_borrow(|lines| read(lines))
}

pub(crate) fn take() -> Vec<String> {
    LINES.take()
}

/// Notes each line of the log.
pub(crate) struct Log;

impl Subscriber for Log {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = "log:".to_owned();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            write!(line, " {field}={value:?}").unwrap();
        });
        note(line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
