//! Finds the block of keys and values at the top of a Markdown text.
//!
//! `---` is also a rule, and underlines a heading, so the lines between two of them count only if
//! they look like keys and values. That is decided without parsing them: a block with a typing
//! mistake in it is still kept out of the page.

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Yaml,
    Toml,
}

pub(crate) struct FrontMatter<'a> {
    pub format: Format,
    /// The number of the line that opens it, from 1.
    pub line: usize,
    /// `None` if it is never closed.
    pub block: Option<&'a str>,
    /// The Markdown that follows. If the block is never closed, all of the text.
    pub rest: &'a str,
}

/// `text` has LF line ends and no byte-order mark.
pub(crate) fn find(text: &str) -> Option<FrontMatter<'_>> {
    let space = &text[..text.len() - text.trim_start().len()];
    let (blank_lines, top) = text.split_at(space.rfind('\n').map_or(0, |end| end + 1));
    let line = blank_lines.matches('\n').count() + 1;
    let (opening, after) = top.split_once('\n')?;
    let (format, closings): (_, &[&str]) = match opening.trim_end() {
        "---" => (Format::Yaml, &["---", "..."]),
        "+++" => (Format::Toml, &["+++"]),
        _ => return None,
    };
    // Prose doesn't start with `title:`, so whatever is wrong further on is a mistake in the data.
    let is_surely_data = meaningful_lines(after).next().is_some_and(|first| {
        first.starts_with(|start: char| start.is_ascii_lowercase())
            && after_mistyped_key(first).is_some()
    });
    let mut length = 0;
    for candidate in after.split_inclusive('\n') {
        if closings.contains(&candidate.trim_end()) {
            let (block, rest) = (&after[..length], &after[length + candidate.len()..]);
            let is_data = match (block.lines().next(), format) {
                _ if is_surely_data => true,
                (None, _) => true,
                (Some(first), _) if first.trim().is_empty() => false,
                (_, Format::Yaml) => looks_like_yaml(block),
                (_, Format::Toml) => looks_like_toml(block),
            };
            return is_data.then_some(FrontMatter { format, line, block: Some(block), rest });
        }
        length += candidate.len();
    }
    is_surely_data.then_some(FrontMatter { format, line, block: None, rest: text })
}

/// The lines that are neither blank nor comments.
fn meaningful_lines(block: &str) -> impl Iterator<Item = &str> {
    block.lines().filter(|line| !matches!(line.trim_start().bytes().next(), None | Some(b'#')))
}

fn looks_like_toml(block: &str) -> bool {
    let Some(first) = meaningful_lines(block).next().map(str::trim) else { return false };
    let before_comment = first.split('#').next().unwrap_or_default().trim_end();
    let is_table = first.starts_with('[') && before_comment.ends_with(']');
    is_table
        || first.split_once('=').is_some_and(|(key, _)| !key.is_empty())
        || after_mistyped_key(first).is_some()
}

fn looks_like_yaml(block: &str) -> bool {
    let mut has_key = false;
    for line in meaningful_lines(block) {
        let belongs_to_key = line.starts_with([' ', '\t', '-', ']', '}']);
        if has_key && belongs_to_key {
            continue;
        }
        let entry = line.trim();
        let Some(value) = after_yaml_key(entry).or_else(|| after_mistyped_key(entry)) else {
            return !has_key && line.starts_with('{') && block.contains(':');
        };
        // The lines of a value in brackets or quotes may look like anything.
        let mut pairs = [('[', ']'), ('{', '}'), ('"', '"'), ('\'', '\'')].into_iter();
        if pairs
            .any(|(open, close)| value.strip_prefix(open).is_some_and(|rest| !rest.contains(close)))
        {
            return true;
        }
        has_key = true;
    }
    has_key
}

/// The value, if the line is `key: value` or `key:`.
fn after_yaml_key(line: &str) -> Option<&str> {
    let starts_markdown = line.starts_with(['*', '[', '{', '>', '|', '!', '`', ':']);
    if starts_markdown || line.starts_with("- ") {
        return None;
    }
    let mut values = line.match_indices(':').map(|(at, _)| &line[at + 1..]);
    values.find(|value| value.is_empty() || value.starts_with([' ', '\t'])).map(str::trim_start)
}

/// The value, if the line is one word, then `:` or `=`. That takes in the usual mistakes: no space
/// after the colon, and the other format's sign. A URL or a time of day is no key.
fn after_mistyped_key(line: &str) -> Option<&str> {
    let is_in_key = |character: char| character.is_alphanumeric() || "_-".contains(character);
    let rest = line.strip_prefix(char::is_alphabetic)?.trim_start_matches(is_in_key);
    let value = rest.trim_start().strip_prefix([':', '='])?;
    (!value.starts_with("//")).then(|| value.trim_start())
}
