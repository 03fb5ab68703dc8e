//! Lines that scripts write to the log.

use crate::entropy::RequestId;
use rex_protocol::LogLevel;

/// Where a line comes from.
#[derive(Clone, Copy)]
pub struct LogSource<'a> {
    pub id: RequestId,
    pub site: &'a str,
    pub script: &'a str,
}

pub(super) fn write(level: LogLevel, text: &str, source: LogSource<'_>) {
    let LogSource { id, site, script } = source;
    match level {
        LogLevel::Info => tracing::info!(site, request_id = %id, script, "{text}"),
        LogLevel::Warning => tracing::warn!(site, request_id = %id, script, "{text}"),
        LogLevel::Error => tracing::error!(site, request_id = %id, script, "{text}"),
    }
}

/// A line that waits for its transaction to end, since only the last try's lines are written.
pub(super) struct DeferredLine {
    level: LogLevel,
    text: String,
    id: RequestId,
    site: String,
    script: String,
}

impl DeferredLine {
    pub(super) fn new(level: LogLevel, text: String, source: LogSource<'_>) -> Self {
        let LogSource { id, site, script } = source;
        Self { level, text, id, site: site.to_owned(), script: script.to_owned() }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.text.len() + self.site.len() + self.script.len()
    }

    pub(super) fn write(&self) {
        write(
            self.level,
            &self.text,
            LogSource { id: self.id, site: &self.site, script: &self.script },
        );
    }
}
