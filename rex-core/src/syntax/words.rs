//! Measures the name, number, space or comment that a text starts with.

use super::token::{Keyword, Kind, keyword, punctuation};

/// The mark that DOS editors put at the end of a file.
const END_OF_FILE_MARK: char = '\u{1a}';

fn len_while(text: &str, wanted: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(wanted).len()
}

/// A byte-order mark counts as space anywhere, because joining files leaves one in the middle.
pub(crate) fn space_len(text: &str) -> usize {
    len_while(text, |c| c.is_whitespace() || c == '\u{feff}' || c == END_OF_FILE_MARK)
}

/// 0 if there is no comment, or if it is never closed.
pub(crate) fn comment_len(text: &str) -> usize {
    match text.as_bytes() {
        [b'/', b'/', ..] => len_while(text, |c| c != '\n' && c != '\r'),
        [b'/', b'*', ..] => text[2..].find("*/").map_or(0, |len| len + 4),
        _ => 0,
    }
}

/// The text past its leading space and comments.
pub(super) fn skip_trivia(mut text: &str) -> &str {
    loop {
        text = &text[space_len(text)..];
        match comment_len(text) {
            0 => return text,
            len => text = &text[len..],
        }
    }
}

pub(super) fn starts_name(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The length of words joined by dashes, where each later word starts as `starts_word` allows.
fn joined_len(text: &str, starts_word: fn(char) -> bool) -> usize {
    let mut len = 0;
    loop {
        len += len_while(&text[len..], continues_name);
        match text[len..].strip_prefix('-') {
            Some(rest) if rest.starts_with(starts_word) => len += 1,
            _ => return len,
        }
    }
}

pub(crate) fn name_len(text: &str) -> usize {
    joined_len(text, starts_name)
}

/// The length of a number, or as the error that of a word such as `12abc`. After a dot only digits
/// count, so that `a.0.1` is two steps.
pub(super) fn number_len(text: &str, after_dot: bool) -> Result<usize, usize> {
    let (radix, prefix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] if !after_dot => (16, 2),
        [b'0', b'b' | b'B', ..] if !after_dot => (2, 2),
        _ => (10, 0),
    };
    let after_digits = |from: usize| from + len_while(&text[from..], |c| c.is_digit(radix));
    let mut len = after_digits(prefix);
    let has_digits = len > prefix;
    if radix == 10 && !after_dot {
        if let [b'.', b'0'..=b'9', ..] = text.as_bytes()[len..] {
            len = after_digits(len + 1);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
            text.as_bytes()[len..]
        {
            len = after_digits(len + 2);
        }
    }
    match len_while(&text[len..], continues_name) {
        0 if has_digits => Ok(len),
        extra => Err(len + extra),
    }
}

/// The rest of a word in which a digit follows a dash, such as the `-256` of `x-signature-256`.
pub(super) struct DashedWord {
    pub(super) len: usize,
    /// Whether it can only be part of a key, because a subtraction would make no sense there.
    pub(super) is_one_name: bool,
}

/// `text` starts at the first dash that a digit follows.
pub(super) fn dashed_word(text: &str, after_dot: bool) -> DashedWord {
    let len = joined_len(text, continues_name);
    let next = punctuation(skip_trivia(&text[len..]).as_bytes()).map(|(kind, _)| kind);
    let is_one_name = match next {
        Some(Kind::Colon) => !after_dot,
        Some(Kind::Assign | Kind::Swap | Kind::Update(_)) => after_dot,
        _ => after_dot && !can_subtract(text, len, next == Some(Kind::Dot)),
    };
    DashedWord { len, is_one_name }
}

/// Whether each dash in the first `len` bytes is followed by something that can be subtracted.
fn can_subtract(text: &str, len: usize, dot_follows: bool) -> bool {
    let mut at = 0;
    while at < len {
        let operand = &text[at + 1..];
        let operand_len = if operand.starts_with(starts_name) {
            let name = &operand[..name_len(operand)];
            let is_number = |word| matches!(word, Keyword::Inf | Keyword::Nan);
            if keyword(name).is_some_and(|word| !is_number(word)) {
                return false;
            }
            name.len()
        } else {
            match number_len(operand, false) {
                // A number has no keys or methods.
                Ok(number) if dot_follows && at + 1 + number == len => return false,
                Ok(number) => number,
                Err(_) => return false,
            }
        };
        at += 1 + operand_len;
    }
    true
}
