//! Gives each heading the id that GitHub would.

use pulldown_cmark::{Event, Tag, TagEnd};
use std::collections::{HashMap, VecDeque};

pub(super) fn add<'a>(
    mut events: impl Iterator<Item = Event<'a>>,
) -> impl Iterator<Item = Event<'a>> {
    let mut used = HashMap::new();
    // A heading's content is read ahead, since its id comes first.
    let mut content = VecDeque::new();
    std::iter::from_fn(move || {
        let mut event = content.pop_front().or_else(|| events.next())?;
        if let Event::Start(Tag::Heading { id, .. }) = &mut event {
            for inner in events.by_ref() {
                let is_last = matches!(inner, Event::End(TagEnd::Heading(_)));
                content.push_back(inner);
                if is_last {
                    break;
                }
            }
            let unique = unique(slug(&visible_text(&content)), &mut used);
            *id = (!unique.is_empty()).then(|| unique.into());
        }
        Some(event)
    })
}

fn visible_text(content: &VecDeque<Event>) -> String {
    let (mut text, mut open_images) = (String::new(), 0);
    for event in content {
        match event {
            Event::Start(Tag::Image { .. }) => open_images += 1,
            Event::End(TagEnd::Image) => open_images -= 1,
            Event::Text(piece) | Event::Code(piece) if open_images == 0 => text.push_str(piece),
            _ => {}
        }
    }
    text
}

/// Lower case, with a dash for each space, and no punctuation or symbols but `-` and `_`.
fn slug(text: &str) -> String {
    let kept = |character| match character {
        ' ' | '-' => Some('-'),
        // The joiners count as word characters, but are what holds an emoji together.
        '\u{200c}' | '\u{200d}' => None,
        _ => regex_syntax::is_word_character(character).then_some(character),
    };
    text.to_lowercase().chars().filter_map(kept).collect()
}

/// A repeated slug gains `-1`, `-2` and so on. `used` has the last number given to each id.
fn unique(slug: String, used: &mut HashMap<String, usize>) -> String {
    let mut id = slug.clone();
    while used.contains_key(&id) {
        let repeats = used.entry(slug.clone()).or_default();
        *repeats += 1;
        id = format!("{slug}-{repeats}");
    }
    used.insert(id.clone(), 0);
    id
}
