//! Turns files, as editors save them, into the text that a plain UTF-8 file with LF would give.

use crate::error::ConfigError;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// Decodes a script or a configuration file. Guessing a code page would silently change its
/// strings, so what isn't UTF-8 or UTF-16 is an error.
pub fn decode_source(file_name: &str, bytes: &[u8]) -> Result<String, ConfigError> {
    let refuse = |before: &[u8], cause: &str| {
        ConfigError::after(file_name, before, format_args!("{cause}; save the file as UTF-8"))
    };
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(refuse(b"", "the encoding is UTF-32"));
    }
    let (encoding, body) = unicode_encoding(bytes).unwrap_or((UTF_8, bytes));
    let (text, damaged) = encoding.decode_without_bom_handling(body);
    if !damaged {
        return Ok(unix_lines(text));
    }
    Err(match std::str::from_utf8(body) {
        Err(error) if encoding == UTF_8 => {
            let (before, rest) = body.split_at(error.valid_up_to());
            let cause = if is_mostly_utf8(body) {
                format!("this line has the stray byte 0x{:02X}, which is not UTF-8", rest[0])
            } else {
                "this line is not UTF-8: the encoding looks like a legacy code page, such as \
                 Windows-1252"
                    .into()
            };
            refuse(before, &cause)
        }
        _ => {
            let sound = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
            refuse(sound.as_bytes(), "the UTF-16 encoding is damaged or cut short")
        }
    })
}

/// The reverse of [`decode_source`]: `text` in the encoding, and with the byte-order mark and the
/// line ends, that `original` has. Mixed line ends all become those of the first line.
pub fn encode_source_like(original: &[u8], text: &str) -> Vec<u8> {
    let (encoding, body) = unicode_encoding(original).unwrap_or((UTF_8, original));
    let original_text = encoding.decode_without_bom_handling(body).0;
    let text = match original_text.split_once('\n') {
        Some((first_line, _)) if first_line.ends_with('\r') => text.replace('\n', "\r\n"),
        _ => text.to_owned(),
    };
    let mut bytes = original[..original.len() - body.len()].to_vec();
    if encoding == UTF_16LE {
        bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
    } else if encoding == UTF_16BE {
        bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes));
    } else {
        bytes.extend(text.as_bytes());
    }
    bytes
}

/// Decodes a file that a script reads. What isn't UTF-8 or UTF-16 is taken as Windows-1252: the
/// whole file, or only the stray bytes of one that is otherwise UTF-8.
pub fn decode_text(bytes: &[u8]) -> String {
    unix_lines(match (unicode_encoding(bytes), std::str::from_utf8(bytes)) {
        (Some((encoding, body)), _) => encoding.decode_without_bom_handling(body).0,
        (None, Ok(text)) => text.into(),
        (None, Err(_)) if is_mostly_utf8(bytes) => decode_around_stray_bytes(bytes).into(),
        (None, Err(_)) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    })
}

fn decode_around_stray_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

/// Whether `bytes`, which are not all UTF-8, hold a character that was surely written as UTF-8.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut characters = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    characters.any(|character| !character.is_ascii() && !could_be_windows_1252(character))
}

/// In Windows-1252, an accented letter and the punctuation after it can happen to be valid UTF-8,
/// as in `„Gruß“` and `« café »`.
fn could_be_windows_1252(character: char) -> bool {
    /// `…‘’“”–—™`, the no-break space, and `«®»`.
    const PUNCTUATION: &[u8] = b"\x85\x91\x92\x93\x94\x96\x97\x99\xA0\xAB\xAE\xBB";
    let mut buffer = [0; 4];
    let bytes = character.encode_utf8(&mut buffer).as_bytes();
    // UTF-8 starts all of Latin-1 with 0xC2 or 0xC3, which are `Â` and `Ã` and end hardly any word.
    bytes[0] > 0xC3 && bytes[1..].iter().all(|byte| PUNCTUATION.contains(byte))
}

fn unix_lines(text: Cow<'_, str>) -> String {
    match (text.contains('\r'), text.contains('\n')) {
        (false, _) => text.into_owned(),
        (true, true) => text.replace("\r\n", "\n"),
        // With only CR to end its lines, a script's first comment would swallow the file.
        (true, false) => text.replace('\r', "\n"),
    }
}

/// The encoding that a byte-order mark or the look of UTF-16 announces, and the bytes to decode.
fn unicode_encoding(bytes: &[u8]) -> Option<(&'static Encoding, &[u8])> {
    match Encoding::for_bom(bytes) {
        Some((encoding, mark)) => Some((encoding, &bytes[mark..])),
        None => unmarked_utf16(bytes).map(|encoding| (encoding, bytes)),
    }
}

/// Text in other encodings has no zero bytes. UTF-16 has one in each space and ASCII letter.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    if !bytes.len().is_multiple_of(2) || !bytes.contains(&0) {
        return None;
    }
    let halves = |side: usize| bytes.iter().skip(side).step_by(2);
    // Spaces and line ends show the byte order best: other characters can end in a zero too.
    let evidence = |high: usize| {
        let low_bytes = halves(high).zip(halves(1 - high)).filter(|&(&high, _)| high == 0);
        (low_bytes.clone().filter(|(_, low)| low.is_ascii_whitespace()).count(), low_bytes.count())
    };
    let (encoding, high) = if evidence(1) >= evidence(0) { (UTF_16LE, 1) } else { (UTF_16BE, 0) };
    // Valid UTF-8 with a stray NUL stays UTF-8: its "high bytes" are mostly printable.
    let alphabetic = halves(high).filter(|&&byte| byte < b'\t').count();
    if std::str::from_utf8(bytes).is_ok() && alphabetic * 4 <= bytes.len() {
        return None;
    }
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes)?;
    (!text.contains('\0')).then_some(encoding)
}
