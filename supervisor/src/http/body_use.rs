//! Whether a script could see the request's body, judged by the words in its source.
//!
//! Most middleware never looks at the body. A request that has no handler behind such middleware can
//! be answered, or refused, without the body being uploaded. Rex reaches a host value only by its
//! name, so the answer may be a needless yes, and is never a wrong no.

use rex_protocol::{ScriptId, Setup};

/// The keys of `req` that hold the body.
const BODY_KEYS: [&str; 5] = ["all", "body", "bytes", "form", "files"];

/// Shared code sees the host's names too, so the functions of `_lib` that are called count as well.
pub(super) fn may_read_body(setup: &Setup, chain: &[ScriptId]) -> bool {
    let mut reached = chain.to_vec();
    let mut next = 0;
    while let Some(id) = reached.get(next) {
        let source = setup.scripts.get(id.0 as usize).map(|script| &script.source);
        let Some(names) = source.and_then(|source| calls_unless_it_reads_body(source)) else {
            return true;
        };
        for name in names {
            match setup.library.iter().find(|(known, _)| known == name) {
                Some((_, id)) if reached.contains(id) => {}
                Some(&(_, id)) => reached.push(id),
                None => return true,
            }
        }
        next += 1;
    }
    false
}

/// The names of the `_lib` functions that the script calls. `None` if it may read the body itself.
fn calls_unless_it_reads_body(source: &str) -> Option<Vec<&str>> {
    let mut names = Vec::new();
    for line in source.lines() {
        let mut rest = without_leading_comment(line);
        while let Some((word, after)) = next_word(rest) {
            match word {
                "body" => return None,
                "req" if key_read_by(after).is_none_or(|key| BODY_KEYS.contains(&key)) => {
                    return None;
                }
                "lib" => names.push(after.strip_prefix('.')?.split_once('(')?.0),
                _ => {}
            }
            rest = after;
        }
    }
    Some(names)
}

/// The line may be inside a string or a block comment, so `//` hides only what comes before
/// anything that could end one.
fn without_leading_comment(line: &str) -> &str {
    match line.trim_start().strip_prefix('/').filter(|rest| rest.starts_with('/')) {
        Some(comment) => comment.find(['"', '\'', '`', '$', '*']).map_or("", |at| &comment[at..]),
        None => line,
    }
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

    /// The script is alone in its chain, beside a library.
    fn reads(source: &str) -> bool {
        let sources = [source, "lib.auth.user()", "lib.guard() req.path", "lib.form()", "req.form"];
        let names = ["guard", "auth.user", "csrf", "form"];
        let script =
            |source: &str| rex_protocol::Script { path: String::new(), source: source.into() };
        let setup = Setup {
            scripts: sources.map(script).into(),
            library: names.into_iter().map(String::from).zip((1..).map(ScriptId)).collect(),
            ..Setup::default()
        };
        may_read_body(&setup, &[ScriptId(0)])
    }

    #[test]
    fn only_a_script_that_cannot_name_the_body_is_said_not_to_read_it() {
        for source in
            ["body", "1-body", "req.form.a", "r = req", "req.('body')", "req .body", "req\n.body"]
        {
            assert!(reads(source), "{source}");
        }
        for source in ["", "res.headers.x = req.headers.y", "nobody = required // é", "req.target"]
        {
            assert!(!reads(source), "{source}");
        }
    }

    #[test]
    fn shared_code_counts_only_if_what_is_called_may_read_it() {
        for source in ["lib.csrf()", "lib.guard() lib.form()", "lib.unknown()", "f = lib.guard"] {
            assert!(reads(source), "{source}");
        }
        assert!(!reads("lib.guard(1) lib.auth.user()"));
    }

    #[test]
    fn a_comment_hides_no_code() {
        assert!(!reads("  // Leaves the body to lib.\r\n1"));
        for source in ["'\n// a' + body", "`\n// ${body}`", "/*\n// */ body", "// a\nbody"] {
            assert!(reads(source), "{source}");
        }
    }
}
