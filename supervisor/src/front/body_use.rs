//! Whether a script could see the request's body, judged by the words in its source.
//!
//! Most middleware never looks at the body. A request that has no handler behind such middleware can
//! be answered, or refused, without the body being uploaded. Rex reaches a host value only by its
//! name, so the answer may be a needless yes, and is never a wrong no.

/// The keys of `req` that hold the body.
const BODY_KEYS: [&str; 4] = ["body", "bytes", "form", "files"];

pub(super) fn may_read_body(source: &str) -> bool {
    let mut rest = source;
    while let Some((word, after)) = next_word(rest) {
        let is_use = match word {
            // Shared code sees the host's names too.
            "body" | "lib" => true,
            "req" => key_read_by(after).is_none_or(|key| BODY_KEYS.contains(&key)),
            _ => false,
        };
        if is_use {
            return true;
        }
        rest = after;
    }
    false
}

/// The first run of letters, and what follows it. Any other character may end a name.
fn next_word(text: &str) -> Option<(&str, &str)> {
    let text = &text[text.find(|character: char| character.is_ascii_alphabetic())?..];
    let end = text.find(|character: char| !character.is_ascii_alphabetic()).unwrap_or(text.len());
    Some(text.split_at(end))
}

/// `key`, if the text starts with `.key`.
fn key_read_by(text: &str) -> Option<&str> {
    let key = text.strip_prefix('.')?;
    key.starts_with(|character: char| character.is_ascii_alphabetic()).then_some(next_word(key)?.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_script_that_cannot_name_the_body_is_said_not_to_read_it() {
        for source in
            ["body", "1-body", "req.form.a", "r = req", "req.('body')", "lib.a()", "req .body"]
        {
            assert!(may_read_body(source), "{source}");
        }
        for source in ["", "res.headers.x = req.headers.y", "nobody = required // é", "req.target"]
        {
            assert!(!may_read_body(source), "{source}");
        }
    }
}
