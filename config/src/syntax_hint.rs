//! Explains the TOML syntax errors that come from pasting: a table that is there twice, and
//! characters that look like others, or like nothing at all.

/// The likely cause of a syntax error at `offset`, if it is one of those.
pub(crate) fn syntax_hint(text: &str, offset: usize) -> Option<String> {
    let start = text.get(..offset)?.rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[start..].split('\n').next()?;
    if line.trim_start().starts_with(';') || line.trim_start().starts_with("//") {
        return Some("a comment starts with #".into());
    }
    if line.trim_start().starts_with("```") {
        return Some("this is the fence of a Markdown code block; remove it".into());
    }
    if let Some(table) = table_of(line)
        && let Some(index) = text[..start].lines().position(|it| table_of(it) == Some(table))
    {
        return Some(format!("[{table}] is on line {} already; put these keys there", index + 1));
    }
    let mut open_quote = None;
    for character in line.chars() {
        match (open_quote, character) {
            (None, '#') => break,
            (None, '"' | '\'') => open_quote = Some(character),
            (Some(quote), _) if quote == character => open_quote = None,
            (Some(_), _) => {}
            (None, _) => {
                if let Some(hint) = describe(character) {
                    return Some(hint);
                }
            }
        }
    }
    // A string that opens with a straight quote may have been closed with a curly one.
    open_quote.and(line.chars().find(|&character| is_curly_quote(character))).and_then(describe)
}

/// The name in a line such as `[server]`. An entry of a list, such as `[[sites]]`, may repeat.
fn table_of(line: &str) -> Option<&str> {
    let (name, _) = line.trim_start().strip_prefix('[')?.split_once(']')?;
    (!name.starts_with('[')).then(|| name.trim())
}

fn describe(character: char) -> Option<String> {
    let (name, fix) = match character {
        '\t' | ' '..='~' => return None,
        '\u{a0}' | '\u{202f}' => ("a no-break space", "type a plain space instead"),
        '\r' => ("a carriage return with no line feed", "save the file with one kind of line end"),
        _ if character.is_whitespace() => ("an unusual space", "type a plain space instead"),
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}' => {
            ("an invisible character", "remove it")
        }
        _ if character.is_control() => ("a control character", "remove it"),
        _ if is_curly_quote(character) => ("a curly quote", "type a straight one instead"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "type - instead"),
        '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "type the ASCII one instead"),
        _ => return None,
    };
    Some(format!("this line has {name} (U+{:04X}); {fix}", u32::from(character)))
}

fn is_curly_quote(character: char) -> bool {
    matches!(character, '\u{2018}'..='\u{201f}' | '«' | '»')
}
