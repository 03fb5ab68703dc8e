//! Takes out of Markdown whatever could run a script.

use pulldown_cmark::{CowStr, Event, Tag, TagEnd};

const UNSAFE_SCHEMES: [&str; 3] = ["javascript:", "vbscript:", "data:"];
/// Pictures that can hold no script, as SVG can.
const PLAIN_PICTURES: [&str; 4] =
    ["data:image/png;", "data:image/jpeg;", "data:image/gif;", "data:image/webp;"];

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
