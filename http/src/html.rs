//! Escaping for element content and quoted attributes.

/// The most bytes that escaping makes of one.
pub const MAX_GROWTH: usize = "&quot;".len();

const fn entity(byte: u8) -> Option<&'static str> {
    match byte {
        b'&' => Some("&amp;"),
        b'<' => Some("&lt;"),
        b'>' => Some("&gt;"),
        b'"' => Some("&quot;"),
        b'\'' => Some("&#x27;"),
        _ => None,
    }
}

pub fn escaped_len(text: &str) -> usize {
    text.bytes().map(|byte| entity(byte).map_or(1, str::len)).sum()
}

pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    escape_into(&mut escaped, text);
    escaped
}

/// How many bytes are searched at once for one that needs escaping.
const BLOCK: usize = 16;

/// What each byte becomes, padded with zeros. The last of the eight is the length.
const ESCAPED: &[[u8; 8]; 256] = &{
    let (mut table, mut byte) = ([[0; 8]; 256], 0);
    while byte < table.len() {
        let text = match entity(byte as u8) {
            Some(entity) => entity.as_bytes(),
            None => &[byte as u8],
        };
        table[byte].split_at_mut(text.len()).0.copy_from_slice(text);
        table[byte][7] = text.len() as u8;
        byte += 1;
    }
    table
};

/// Written without a branch, so that the compiler uses vector instructions. A row with 100 bytes of
/// prose takes 25 ns with it, and 49 ns a byte at a time.
#[inline(always)]
fn is_plain(block: &[u8; BLOCK]) -> bool {
    // `&` and `'` differ by one bit, and so do `<` and `>`.
    let is_special = |byte: u8| (byte | 1 == b'\'') | (byte | 2 == b'>') | (byte == b'"');
    block.iter().fold(0, |found, &byte| found | u8::from(is_special(byte))) == 0
}

/// How many of the first bytes are sure to need no escaping. It may stop up to a block too soon.
#[inline(always)]
fn plain_length(bytes: &[u8]) -> usize {
    let blocks = bytes.as_chunks().0;
    match blocks.iter().position(|block| !is_plain(block)) {
        Some(index) => index * BLOCK,
        None if bytes.last_chunk().is_some_and(is_plain) => bytes.len(),
        None => blocks.len() * BLOCK,
    }
}

pub fn escape_into(out: &mut String, text: &str) {
    let bytes = text.as_bytes();
    let (mut copied, mut searched) = (0, 0);
    while searched < bytes.len() {
        let start = searched + plain_length(&bytes[searched..]);
        searched = bytes.len().min(start + BLOCK);
        for (at, &byte) in (start..).zip(&bytes[start..searched]) {
            if let Some(entity) = entity(byte) {
                out.push_str(&text[copied..at]);
                out.push_str(entity);
                copied = at + 1;
            }
        }
    }
    out.push_str(&text[copied..]);
}

/// Writes the escaped text into `room` from `at` on, and gives where it ends. It may overwrite up to
/// seven bytes after that, which `room` must have.
#[inline(always)]
pub fn escape_at(room: &mut [u8], mut at: usize, text: &str) -> usize {
    let mut rest = text.as_bytes();
    while !rest.is_empty() {
        if let plain @ 1.. = plain_length(rest) {
            room[at..][..plain].copy_from_slice(&rest[..plain]);
            (at, rest) = (at + plain, &rest[plain..]);
        }
        let (block, after) = rest.split_at(rest.len().min(BLOCK));
        for &byte in block {
            let escaped = &ESCAPED[usize::from(byte)];
            room[at..at + escaped.len()].copy_from_slice(escaped);
            at += usize::from(escaped[7]);
        }
        rest = after;
    }
    at
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_is_escaped_alike_wherever_it_falls_in_a_block() {
        for character in (0..=0xffu8).map(char::from) {
            let mut bytes = [0; 4];
            let itself = &*character.encode_utf8(&mut bytes);
            let escaped = entity(character as u8).unwrap_or(itself);
            for (before, after) in (0..36).flat_map(|before| [0, 1, 15, 20].map(|n| (before, n))) {
                let (before, after) = ("a".repeat(before), "b".repeat(after));
                let text = [&before, itself, &after].concat();
                let expected = [&before, escaped, &after].concat();
                assert_eq!(escape(&text), expected);
                let mut room = vec![0; 3 + expected.len() + 7];
                let end = escape_at(&mut room, 3, &text);
                assert_eq!(&room[3..end], expected.as_bytes());
            }
        }
    }
}
