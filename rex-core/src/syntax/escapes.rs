//! Backslash escapes in strings and templates.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quoting {
    String,
    Template,
}

/// The text that the inside of a literal stands for. An unknown escape keeps its backslash.
pub(super) fn unescape(mut rest: &str, quoting: Quoting) -> String {
    let mut text = String::with_capacity(rest.len());
    while let Some((plain, after)) = rest.split_once('\\') {
        let (decoded, len) = escape(after.as_bytes(), quoting).unwrap_or(('\\', 0));
        text.push_str(plain);
        text.push(decoded);
        rest = &after[len..];
    }
    text + rest
}

/// The character and the length of the escape that follows a backslash.
fn escape(after: &[u8], quoting: Quoting) -> Option<(char, usize)> {
    let decoded = match *after.first()? {
        byte @ (b'"' | b'\'' | b'\\' | b'/') => byte.into(),
        byte @ (b'`' | b'$') if quoting == Quoting::Template => byte.into(),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'0' => '\0',
        b'x' => return Some((char::from_u32(hex(after.get(1..3)?)?)?, 3)),
        b'u' if after.get(1) == Some(&b'{') => return braced_escape(after),
        b'u' => return unicode_escape(after),
        _ => return None,
    };
    Some((decoded, 1))
}

/// Decodes `u{X}`, with one to six digits, and gives its length.
fn braced_escape(after: &[u8]) -> Option<(char, usize)> {
    let count =
        after[2..].iter().take(7).position(|&byte| byte == b'}').filter(|&count| count > 0)?;
    let code = hex(&after[2..2 + count]).filter(|&code| code <= u32::from(char::MAX))?;
    Some((char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER), count + 3))
}

/// Decodes `uXXXX`, or a surrogate pair of them, and gives its length. Half a pair is U+FFFD.
pub(crate) fn unicode_escape(after: &[u8]) -> Option<(char, usize)> {
    let first = hex(after.get(1..5)?)?;
    if let (0xd800..0xdc00, Some([b'\\', b'u', digits @ ..])) = (first, after.get(5..11))
        && let Some(second @ 0xdc00..0xe000) = hex(digits)
    {
        return Some((char::from_u32(0x10000 + ((first - 0xd800) << 10) + (second - 0xdc00))?, 11));
    }
    Some((char::from_u32(first).unwrap_or(char::REPLACEMENT_CHARACTER), 5))
}

fn hex(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |sum, &digit| Some(sum * 16 + char::from(digit).to_digit(16)?))
}
