//! Markdown to HTML that is safe to show, whoever wrote the Markdown.

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd, html};
use std::fmt;

const EXTENSIONS: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_FOOTNOTES);
const UNSAFE_SCHEMES: [&str; 3] = ["javascript:", "vbscript:", "data:"];

#[derive(Clone, Copy)]
pub(crate) enum Author {
    Trusted,
    Untrusted,
}

/// `text` has LF line ends. Fails only if `out` does.
pub(crate) fn render(text: &str, author: Author, out: impl fmt::Write) -> fmt::Result {
    let events = Parser::new_ext(after_front_matter(text).unwrap_or(text), EXTENSIONS);
    match author {
        Author::Trusted => html::write_html_fmt(out, events),
        Author::Untrusted => html::write_html_fmt(out, disarmed(events)),
    }
}

/// About how many nodes the parser may build, which its time and memory follow. A mark can start
/// one, and a table pads each short row to the width of its header.
pub(crate) fn node_estimate(text: &str) -> usize {
    let bytes = text.as_bytes();
    // Counting into a byte lets the compiler use vector instructions.
    let marks = |chunk: &[u8]| chunk.iter().map(|b| u8::from(b.is_ascii_punctuation())).sum::<u8>();
    let mut nodes: usize = bytes.chunks(128).map(|chunk| usize::from(marks(chunk))).sum();
    let (mut line_start, mut pipes, mut widest) = (0, 0, 0);
    for at in memchr::memchr3_iter(b'|', b'\n', b'\r', bytes) {
        if bytes[at] == b'|' {
            pipes += 1;
        } else if bytes[..=at].ends_with(b"\r\n") {
            line_start += 1;
        } else {
            widest = if at == line_start { 0 } else { widest.max(pipes) };
            nodes = nodes.saturating_add(widest + 1);
            (line_start, pipes) = (at + 1, 0);
        }
    }
    nodes
}

/// Only at the very top: further down, `---` is a rule or underlines a heading.
fn after_front_matter(text: &str) -> Option<&str> {
    let mut lines = text.split_inclusive('\n');
    let opening = lines.next()?;
    let closings: &[&str] = match opening.trim_end() {
        "---" => &["---", "..."],
        "+++" => &["+++"],
        _ => return None,
    };
    if lines.clone().next()?.trim().is_empty() {
        return None;
    }
    let mut length = opening.len();
    lines.find_map(|line| {
        length += line.len();
        closings.contains(&line.trim_end()).then(|| &text[length..])
    })
}

/// Turns raw HTML into text, and a link or image with an unsafe target into its label.
fn disarmed<'a>(events: impl Iterator<Item = Event<'a>>) -> impl Iterator<Item = Event<'a>> {
    let mut open_links_kept = Vec::new();
    events.filter_map(move |event| match event {
        Event::Html(raw) | Event::InlineHtml(raw) => Some(Event::Text(raw)),
        Event::Start(Tag::HtmlBlock) => Some(Event::Start(Tag::Paragraph)),
        Event::End(TagEnd::HtmlBlock) => Some(Event::End(TagEnd::Paragraph)),
        Event::Start(Tag::Link { ref dest_url, .. } | Tag::Image { ref dest_url, .. }) => {
            let kept = !is_unsafe(dest_url);
            open_links_kept.push(kept);
            kept.then_some(event)
        }
        Event::End(TagEnd::Link | TagEnd::Image) => open_links_kept.pop()?.then_some(event),
        _ => Some(event),
    })
}

/// Entities are decoded by now. Browsers ignore case, and skip some spaces and control characters.
fn is_unsafe(url: &str) -> bool {
    UNSAFE_SCHEMES.iter().any(|scheme| {
        let visible = url.bytes().filter(u8::is_ascii_graphic);
        visible.map(|byte| byte.to_ascii_lowercase()).take(scheme.len()).eq(scheme.bytes())
    })
}
