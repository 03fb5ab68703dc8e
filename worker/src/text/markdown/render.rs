//! Runs the parser, the steps that the options ask for, and the writer.

use super::autolink;
use super::fences;
use super::heading_ids;
use super::untrusted;
use super::url_marks;
use crate::text::bom::without_bom;
use crate::text::front_matter;
use pulldown_cmark::{Event, Options as Extensions, Parser, TextMergeStream, html};
use std::fmt;

const EXTENSIONS: Extensions = Extensions::ENABLE_TABLES
    .union(Extensions::ENABLE_STRIKETHROUGH)
    .union(Extensions::ENABLE_TASKLISTS)
    .union(Extensions::ENABLE_FOOTNOTES);

#[derive(Clone, Copy)]
pub(crate) struct Options {
    /// Keeps raw HTML and every link, for an author who is trusted.
    pub html: bool,
    pub ids: bool,
    pub autolink: bool,
    pub highlight: bool,
}

/// The text as CommonMark reads it: no byte-order mark, LF for each line end, U+FFFD for NUL.
pub(crate) fn normalized(text: &str) -> String {
    let text = without_bom(text);
    match memchr::memchr2(b'\r', 0, text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "\u{fffd}"),
        None => text.into(),
    }
}

/// `text` is [`normalized`]. Fails only if `out` does.
pub(crate) fn render(text: &str, options: Options, out: impl fmt::Write) -> fmt::Result {
    let markdown = front_matter::find(text).map_or(text, |found| found.rest);
    let parser = Parser::new_ext(markdown, EXTENSIONS);
    if options.autolink {
        disarm_and_write(url_marks::as_text(parser, markdown), options, out)
    } else {
        disarm_and_write(parser, options, out)
    }
}

fn disarm_and_write<'a>(
    events: impl Iterator<Item = Event<'a>> + 'a,
    options: Options,
    out: impl fmt::Write,
) -> fmt::Result {
    if options.html {
        write(events, options, out)
    } else {
        write(untrusted::disarmed(events), options, out)
    }
}

fn write<'a>(
    events: impl Iterator<Item = Event<'a>> + 'a,
    options: Options,
    out: impl fmt::Write,
) -> fmt::Result {
    if !(options.ids || options.autolink || options.highlight) {
        return html::write_html_fmt(out, events);
    }
    let mut events: Box<dyn Iterator<Item = Event<'a>> + 'a> =
        Box::new(TextMergeStream::new(events));
    if options.ids {
        events = Box::new(heading_ids::add(events));
    }
    if options.autolink {
        events = Box::new(autolink::add(events));
    }
    if options.highlight {
        events = Box::new(fences::highlight(events));
    }
    html::write_html_fmt(out, events)
}
