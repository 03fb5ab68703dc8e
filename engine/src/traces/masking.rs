//! Takes users' data out of an error's message.
//!
//! Messages come from the language, the host, databases, upstreams and scripts, and any of them may
//! repeat a key or a value, with or without quotes. So nothing is looked for. A word stays only if it
//! is known not to be data: it is in `words.txt`, the vocabulary of the server's own messages, or in
//! the failing script. A new message's new word is merely masked, until it is added there.

use super::secrets::Secrets;
use rex_protocol::Setup;
use rex_system::fault_is_set;
use std::collections::HashSet;
use std::sync::LazyLock;

const MASK: &str = "…";

static VOCABULARY: LazyLock<HashSet<&str>> =
    LazyLock::new(|| include_str!("words.txt").split_whitespace().collect());

/// `file` is the script that failed, if one did.
pub(super) fn masked(message: &str, file: Option<&str>, setup: &Setup) -> String {
    if fault_is_set("REX_FAULT_NO_MASKING") {
        return message.to_owned();
    }
    let script = setup.scripts.iter().find(|script| Some(script.path.as_str()) == file);
    let own_words = script.into_iter().flat_map(|script| words(&script.source)).collect();
    let known = Known { setup, own_words };

    let message = Secrets::new(&setup.secrets).named_in_text(message);
    let (mut rest, mut masked) = (message.as_str(), String::new());
    while let Some(first) = rest.chars().next() {
        let (length, is_known) = match first {
            '"' | '\'' => (quoted_length(rest, first), false),
            _ if first.is_whitespace() => (first.len_utf8(), true),
            _ => {
                let length = rest.find(|it: char| it.is_whitespace() || it == '"');
                let length = length.unwrap_or(rest.len());
                (length, known.has(&rest[..length]))
            }
        };
        let piece;
        (piece, rest) = rest.split_at(length);
        if is_known {
            masked.push_str(piece);
        } else if let Some(before) = masked.strip_suffix(' ').filter(|it| it.ends_with(MASK)) {
            masked.truncate(before.len());
        } else {
            masked.push_str(MASK);
        }
    }
    masked
}

/// Up to and with the closing quote, or all of the text if it has none.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut is_escaped = false;
    let mut inside = text.char_indices().skip(1);
    let close = inside.find(|&(_, it)| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = it == '\\' && !was_escaped;
        it == quote && !was_escaped
    });
    close.map_or(text.len(), |(index, _)| index + 1)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| it.is_ascii_punctuation() || it.is_whitespace())
        .filter(|it| !it.is_empty())
}

struct Known<'a> {
    setup: &'a Setup,
    own_words: HashSet<&'a str>,
}

impl Known<'_> {
    /// `token` is what lies between two spaces, such as `quote.total,`.
    fn has(&self, token: &str) -> bool {
        let bare = token.trim_matches(|it: char| it.is_ascii_punctuation());
        let path = bare.trim_end_matches(|it: char| it.is_ascii_digit() || it == ':');
        if self.setup.scripts.iter().any(|script| script.path == path) {
            return true;
        }
        let is_ours = |word: &str| VOCABULARY.contains(word.to_ascii_lowercase().as_str());
        // A number is data, and so is an address or a date that is made of several.
        let is_name = |word: &str| !word.starts_with(|it: char| it.is_ascii_digit());
        is_ours(bare)
            || words(bare).all(|it| is_name(it) && (is_ours(it) || self.own_words.contains(it)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rex_protocol::Script;

    #[test]
    fn only_the_words_of_the_server_and_the_script_stay() {
        let source = "quote.ordre.paid = db.incr('visits') jobs.fail('sold out')".to_owned();
        let scripts = vec![Script { path: "routes/[id].rex".into(), source }];
        let secrets = vec![("KEY".into(), "value".into())];
        let setup = Setup { scripts, secrets, ..Setup::default() };
        for (message, expected) in [
            ("`quote.ordre` is none", "`quote.ordre` is none"),
            ("sold out", "sold out"),
            (r#"db.incr: "visits" is not an integer"#, "db.incr: … is not an integer"),
            (r#"key "a \" not" is 'not found' at"#, "key … is … at"),
            (r#"key="not closed"#, "key=…"),
            ("Key (email)=(ann@zq.example) already exists", "Key … already exists"),
            ("no Анна Каренина 🙂 at 10.0.0.1 or 4111111111111111", "no … at … or …"),
            ("called from routes/[id].rex:12:3", "called from routes/[id].rex:12:3"),
            ("over the limit of 64 MiB", "over the limit of 64 MiB"),
            ("not value", "not <secret KEY>"),
        ] {
            assert_eq!(masked(message, Some("routes/[id].rex"), &setup), expected);
        }
    }
}
