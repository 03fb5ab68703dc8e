//! Keeps a bare URL whole. The parser reads the `__init__` of `https://a.test/__init__.py` as bold,
//! so marks that open inside a URL are turned back into text before it is linked.

use super::autolink::{ends_url, has_url};
use pulldown_cmark::{Event, Parser, Tag, TagEnd, TextMergeWithOffset};

/// `source` is the text that `parser` reads.
pub(super) fn as_text<'a>(parser: Parser<'a>, source: &'a str) -> impl Iterator<Item = Event<'a>> {
    let mut is_in_url = false;
    let mut open_links = 0usize;
    // For each open emphasis, its mark if that has become text.
    let mut open_marks: Vec<Option<&'a str>> = Vec::new();
    TextMergeWithOffset::new(parser.into_offset_iter()).map(move |(event, range)| {
        let mark = match &event {
            Event::Text(text) => {
                let last_word = text.rsplit(ends_url).next().unwrap_or_default();
                is_in_url = has_url(last_word) || (is_in_url && last_word.len() == text.len());
                return event;
            }
            Event::Start(tag @ (Tag::Emphasis | Tag::Strong | Tag::Strikethrough)) => {
                let written = &source[range];
                let is_double = *tag == Tag::Strong || written.starts_with("~~");
                let mark = written.get(..1 + usize::from(is_double));
                let mark = mark.filter(|_| is_in_url && open_links == 0);
                open_marks.push(mark);
                mark
            }
            Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Strikethrough) => {
                open_marks.pop().flatten()
            }
            Event::Start(Tag::Link { .. } | Tag::Image { .. }) => {
                open_links += 1;
                None
            }
            Event::End(TagEnd::Link | TagEnd::Image) => {
                open_links = open_links.saturating_sub(1);
                None
            }
            _ => None,
        };
        is_in_url &= mark.is_some();
        mark.map_or(event, |mark| Event::Text(mark.into()))
    })
}
