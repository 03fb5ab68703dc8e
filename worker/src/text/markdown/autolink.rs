//! Makes links of bare URLs, by the rules of GitHub Flavored Markdown: one starts with `http://`,
//! `https://` or `www.`, and doesn't take the punctuation that ends a sentence.

use pulldown_cmark::{CowStr, Event, LinkType, Tag, TagEnd};
use std::collections::VecDeque;
use std::ops::Range;

const STARTS: [&str; 3] = ["http://", "https://", "www."];
/// The elements whose text is never linked, when a trusted author writes them as HTML.
const VERBATIM_ELEMENTS: [&str; 6] = ["a", "code", "pre", "script", "style", "textarea"];

/// Neighbouring text events must have been merged.
pub(super) fn add<'a>(
    mut events: impl Iterator<Item = Event<'a>>,
) -> impl Iterator<Item = Event<'a>> {
    let mut verbatim_depth = 0usize;
    let mut pending = VecDeque::new();
    std::iter::from_fn(move || {
        if let Some(event) = pending.pop_front() {
            return Some(event);
        }
        let event = events.next()?;
        match &event {
            Event::Start(Tag::Link { .. } | Tag::Image { .. } | Tag::CodeBlock(_)) => {
                verbatim_depth += 1;
            }
            Event::End(TagEnd::Link | TagEnd::Image | TagEnd::CodeBlock) => {
                verbatim_depth = verbatim_depth.saturating_sub(1);
            }
            Event::InlineHtml(tag) if is_verbatim(tag, "<") => verbatim_depth += 1,
            Event::InlineHtml(tag) if is_verbatim(tag, "</") => {
                verbatim_depth = verbatim_depth.saturating_sub(1);
            }
            Event::Text(text) if verbatim_depth == 0 => split(text, &mut pending),
            _ => {}
        }
        pending.pop_front().or(Some(event))
    })
}

fn is_verbatim(tag: &str, opener: &str) -> bool {
    let Some(rest) = tag.strip_prefix(opener) else { return false };
    let name = rest.split(|character: char| !character.is_ascii_alphanumeric()).next();
    VERBATIM_ELEMENTS
        .iter()
        .any(|element| name.is_some_and(|name| name.eq_ignore_ascii_case(element)))
}

/// Adds the events that replace `text`, or none if it has no URL.
fn split(text: &str, events: &mut VecDeque<Event>) {
    let owned = |piece: &str| CowStr::from(piece.to_owned());
    let mut done = 0;
    while let Some(found) = next_url(text, done) {
        let url = &text[found.clone()];
        let scheme = if url.starts_with(['w', 'W']) { "http://" } else { "" };
        let link = Tag::Link {
            link_type: LinkType::Autolink,
            dest_url: [scheme, url].concat().into(),
            title: "".into(),
            id: "".into(),
        };
        events.extend([
            Event::Text(owned(&text[done..found.start])),
            Event::Start(link),
            Event::Text(owned(url)),
            Event::End(TagEnd::Link),
        ]);
        done = found.end;
    }
    if done > 0 {
        events.push_back(Event::Text(owned(&text[done..])));
    }
}

fn next_url(text: &str, from: usize) -> Option<Range<usize>> {
    let start = (from..text.len()).find(|&at| starts_url(text, at))?;
    let mut url = text[start..].split(ends_url).next()?;
    let count = |bracket| url.matches(bracket).count();
    let mut unopened =
        [count(')').saturating_sub(count('(')), count(']').saturating_sub(count('['))];
    while let Some(last) = url.chars().next_back() {
        match last {
            ')' if unopened[0] > 0 => unopened[0] -= 1,
            ']' if unopened[1] > 0 => unopened[1] -= 1,
            '?' | '!' | '.' | ',' | ':' | ';' | '*' | '_' | '~' | '\'' => {}
            _ => break,
        }
        url = &url[..url.len() - 1];
    }
    Some(start..start + url.len())
}

pub(super) fn ends_url(character: char) -> bool {
    character.is_whitespace() || "<>\"".contains(character)
}

pub(super) fn has_url(text: &str) -> bool {
    (0..text.len()).any(|at| starts_url(text, at))
}

fn starts_url(text: &str, at: usize) -> bool {
    let bytes = text.as_bytes();
    if !matches!(bytes[at], b'h' | b'H' | b'w' | b'W') {
        return false;
    }
    let is_inside_word = |before: char| before.is_ascii_alphanumeric() || "./@-".contains(before);
    if text[..at].ends_with(is_inside_word) {
        return false;
    }
    STARTS.iter().any(|start| {
        let found = bytes.get(at..at + start.len());
        found.is_some_and(|found| found.eq_ignore_ascii_case(start.as_bytes()))
            && text[at + start.len()..].starts_with(char::is_alphanumeric)
    })
}
