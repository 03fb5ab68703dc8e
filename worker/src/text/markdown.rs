//! Markdown to HTML that is safe to show, whoever wrote the Markdown.

use super::without_bom;
use pulldown_cmark::{CowStr, Event, Options, Parser, Tag, TagEnd, html};
use std::fmt;

const EXTENSIONS: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_FOOTNOTES);
const UNSAFE_SCHEMES: [&str; 3] = ["javascript:", "vbscript:", "data:"];
/// Pictures that can hold no script, as SVG can.
const PLAIN_PICTURES: [&str; 4] =
    ["data:image/png;", "data:image/jpeg;", "data:image/gif;", "data:image/webp;"];
/// Quotes and lists up to this deep add nothing to speak of to the cost of a line.
const USUAL_NESTING: usize = 64;

#[derive(Clone, Copy)]
pub(crate) enum Author {
    Trusted,
    Untrusted,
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
    for at in memchr::memchr2_iter(b'|', b'\n', bytes) {
        if bytes[at] == b'|' {
            pipes += 1;
        } else {
            widest = if at == line_start { 0 } else { widest.max(pipes) };
            nodes = nodes.saturating_add(widest + 1);
            (line_start, pipes) = (at + 1, 0);
        }
    }
    nodes
}

/// About how many steps unusually deep nesting may add: at each line, the parser visits every quote
/// and list that is open, even if the line doesn't repeat their marks.
pub(crate) fn nesting_estimate(text: &str) -> usize {
    let nests = |byte: &u8| {
        matches!(byte, b' ' | b'\t' | b'>' | b'-' | b'+' | b'*' | b'.' | b')' | b'0'..=b'9')
    };
    let (mut deepest, mut steps, mut line_start) = (USUAL_NESTING, 0usize, 0);
    for line_end in memchr::memchr_iter(b'\n', text.as_bytes()) {
        let line = &text.as_bytes()[line_start..line_end];
        let mut depth = line.iter().copied().take_while(nests).count();
        // More marks may follow the label of a footnote.
        if line[depth..].starts_with(b"[^") {
            depth = line.iter().copied().filter(nests).count();
        }
        deepest = deepest.max(depth);
        steps = steps.saturating_add(deepest - USUAL_NESTING);
        line_start = line_end + 1;
    }
    steps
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

/// Turns raw HTML into text, and a link or image with an unsafe target into its label. Events are
/// large and few need a change, so they are edited in place.
fn disarmed<'a>(mut events: impl Iterator<Item = Event<'a>>) -> impl Iterator<Item = Event<'a>> {
    let mut open_links_kept = Vec::new();
    std::iter::from_fn(move || {
        let mut next = events.next();
        if let Some(event) = &mut next {
            disarm(event, &mut open_links_kept);
        }
        next
    })
}

fn disarm(event: &mut Event, open_links_kept: &mut Vec<bool>) {
    const NOTHING: CowStr = CowStr::Borrowed("");
    let mut open = |kept: bool| {
        open_links_kept.push(kept);
        kept
    };
    let kept = match event {
        Event::Html(raw) | Event::InlineHtml(raw) => {
            return *event = Event::Text(std::mem::replace(raw, NOTHING));
        }
        Event::Start(Tag::HtmlBlock) => return *event = Event::Start(Tag::Paragraph),
        Event::End(TagEnd::HtmlBlock) => return *event = Event::End(TagEnd::Paragraph),
        Event::Start(Tag::Link { dest_url, .. }) => {
            open(!starts_with_any(dest_url, &UNSAFE_SCHEMES))
        }
        Event::Start(Tag::Image { dest_url, .. }) => open(
            !starts_with_any(dest_url, &UNSAFE_SCHEMES)
                || starts_with_any(dest_url, &PLAIN_PICTURES),
        ),
        Event::End(TagEnd::Link | TagEnd::Image) => open_links_kept.pop() == Some(true),
        _ => true,
    };
    if !kept {
        *event = Event::Text(NOTHING);
    }
}

/// Entities are decoded by now. Browsers ignore case, and skip some spaces and control characters.
fn starts_with_any(url: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| {
        let visible = url.bytes().filter(u8::is_ascii_graphic);
        visible.map(|byte| byte.to_ascii_lowercase()).take(start.len()).eq(start.bytes())
    })
}
