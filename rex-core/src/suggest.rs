//! What a mistaken name was probably meant to be.

/// The candidate that `word` is most likely a slip for.
pub fn nearest<'c>(word: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_'], "");
    let allowed = word.len().div_ceil(4).min(3);
    let word = plain(word);
    let close = candidates.filter(|candidate| candidate.len() <= 64 && word.len() <= 64);
    let scored = close.map(|candidate| (strsim::osa_distance(&word, &plain(candidate)), candidate));
    let (distance, best) = scored.min()?;
    (distance <= allowed && distance < word.len()).then_some(best)
}

/// What to write for a keyword of another language, which Rex reads as a name.
pub(crate) fn foreign_keyword_fix(word: &str) -> Option<String> {
    let fix = match word {
        "if" => "write `when condition do … end`",
        "elif" | "elsif" | "elseif" => "write `else when condition do`",
        "then" => "write `do`",
        "not" => "write `unless condition do … end`",
        "let" | "var" | "const" | "local" => "remove it, and write just `name = value`",
        "fn" | "function" | "def" | "func" => {
            "put the code in a file such as `routes/_lib/name.rex`, and call it as `lib.name(…)`"
        }
        _ => return None,
    };
    Some(format!("Rex has no `{word}`: {fix}"))
}

/// What to write for a method that other languages have.
pub(crate) fn foreign_method_fix(name: &str) -> Option<&'static str> {
    Some(match name {
        "size" | "length" | "len" | "count" => "write `.size`, with no parentheses",
        "includes" | "has" => "write `contains`",
        "toUpperCase" => "write `upper`",
        "toLowerCase" => "write `lower`",
        "strip" => "write `trim`",
        "substring" | "substr" => "write `slice`",
        "append" | "add" => "write `push`",
        "concat" => "join them with `+`",
        "toString" => "put the value in a template, as `${value}`",
        "map" | "filter" | "find" => "use a comprehension, such as `[n * 2 for n in items]`",
        "forEach" | "each" | "reduce" => "use a loop, such as `for item in items do … end`",
        "json" => "read its `body` with `json.parse(…)`",
        "keys" => "write `[key for key of object]`",
        "values" => "write `[value for value in object]`",
        _ => return None,
    })
}

/// Such as "1 argument" or "2 arguments".
pub(crate) fn count_arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}
