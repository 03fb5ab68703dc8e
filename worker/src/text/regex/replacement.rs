//! The text that replaces a match: `$1`, `${1}`, `$name` and `${name}` are groups, and `$$` is `$`.
//! A `$` that names no group of the pattern stays as it is.

use super::pattern::Pattern;

/// No group's number has more digits, and no longer name is looked for.
const MAX_DIGITS: usize = 3;
const MAX_NAME_BYTES: usize = 64;

pub(crate) enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

pub(crate) fn replacement_pieces<'a>(
    mut rest: &'a str,
    pattern: &Pattern,
) -> impl Iterator<Item = Piece<'a>> {
    std::iter::from_fn(move || {
        let (piece, length) = match rest.find('$') {
            _ if rest.is_empty() => return None,
            None => (Piece::Text(rest), rest.len()),
            Some(0) if rest.starts_with("$$") => (Piece::Text("$"), 2),
            Some(0) => match group_at(&rest[1..], pattern) {
                Some((group, length)) => (Piece::Group(group), length + 1),
                None => (Piece::Text("$"), 1),
            },
            Some(dollar) => (Piece::Text(&rest[..dollar]), dollar),
        };
        rest = &rest[length..];
        Some(piece)
    })
}

/// The group that `text` starts by naming, and the length of that name.
fn group_at(text: &str, pattern: &Pattern) -> Option<(usize, usize)> {
    let group = |name: &str| match name.parse() {
        Ok(number) => (number < pattern.group_count()).then_some(number),
        Err(_) => pattern.group_named(name),
    };
    if let Some(inside) = text.strip_prefix('{') {
        let name = leading_word(inside);
        let is_closed = inside[name.len()..].starts_with('}');
        return Some((group(name).filter(|_| is_closed)?, name.len() + 2));
    }
    let word = leading_word(text);
    match word.bytes().take(MAX_DIGITS).take_while(u8::is_ascii_digit).count() {
        0 => Some((group(word)?, word.len())),
        // In a pattern with one group, `$10` is that group and a zero.
        digits => (1..=digits).rev().find_map(|length| Some((group(&word[..length])?, length))),
    }
}

fn leading_word(text: &str) -> &str {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    &text[..text.bytes().take(MAX_NAME_BYTES).take_while(is_in_word).count()]
}
