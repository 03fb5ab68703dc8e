//! Highlights the code in fences that are tagged `rex`.

use crate::text::highlight;
use pulldown_cmark::{CodeBlockKind, Event, Tag, TagEnd};

/// Neighbouring text events must have been merged.
pub(super) fn highlight<'a>(
    events: impl Iterator<Item = Event<'a>>,
) -> impl Iterator<Item = Event<'a>> {
    let mut is_in_rex = false;
    events.map(move |event| {
        match &event {
            Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(info))) => {
                is_in_rex = info.split([' ', '\t', ',']).next() == Some("rex");
            }
            Event::End(TagEnd::CodeBlock) => is_in_rex = false,
            Event::Text(code) if is_in_rex => {
                let mut html = String::new();
                for (class, piece) in highlight::rex(code) {
                    highlight::write_piece(&mut html, class, piece);
                }
                return Event::Html(html.into());
            }
            _ => {}
        }
        event
    })
}
