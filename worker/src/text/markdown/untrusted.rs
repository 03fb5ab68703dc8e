//! Takes out of Markdown whatever could run a script.

use pulldown_cmark::{CowStr, Event, Tag, TagEnd};
use rex_http::url;

/// Turns raw HTML into text, and a link or image with an unsafe target into its label. Events are
/// large and few need a change, so they are edited in place.
pub(super) fn disarmed<'a>(
    mut events: impl Iterator<Item = Event<'a>>,
) -> impl Iterator<Item = Event<'a>> {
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
            *event = Event::Text(std::mem::replace(raw, NOTHING));
            true
        }
        Event::Start(Tag::HtmlBlock) => {
            *event = Event::Start(Tag::Paragraph);
            true
        }
        Event::End(TagEnd::HtmlBlock) => {
            *event = Event::End(TagEnd::Paragraph);
            true
        }
        // Entities are decoded by now.
        Event::Start(Tag::Link { dest_url, .. }) => open(!url::is_unsafe_link(dest_url)),
        Event::Start(Tag::Image { dest_url, .. }) => open(!url::is_unsafe_source(dest_url)),
        Event::End(TagEnd::Link | TagEnd::Image) => open_links_kept.pop() == Some(true),
        _ => true,
    };
    if !kept {
        *event = Event::Text(NOTHING);
    }
}
