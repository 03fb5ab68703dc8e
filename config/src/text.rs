//! Turns files, as editors save them, into the text that a plain UTF-8 file with LF would give.

use crate::{ConfigError, line_after};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// Decodes a script or a configuration file. Guessing a code page would silently change its
/// strings, so what isn't UTF-8 or UTF-16 is an error.
pub fn decode_source(file_name: &str, bytes: &[u8]) -> Result<String, ConfigError> {
    let refuse = |line, cause| {
        ConfigError::at(file_name, line, format_args!("{cause}; save the file as UTF-8"))
    };
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(refuse(1, "the encoding is UTF-32"));
    }
    let (encoding, body) = unicode_encoding(bytes).unwrap_or((UTF_8, bytes));
    let (text, damaged) = encoding.decode_without_bom_handling(body);
    if !damaged {
        return Ok(unix_lines(text));
    }
    Err(match std::str::from_utf8(body) {
        Err(error) if encoding == UTF_8 => refuse(
            line_after(&body[..error.valid_up_to()]),
            "this line is not UTF-8: the encoding looks like a legacy code page, such as \
             Windows-1252",
        ),
        _ => {
            let sound = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
            refuse(line_after(sound.as_bytes()), "the UTF-16 encoding is damaged or cut short")
        }
    })
}

/// Decodes a file that a script reads. What isn't UTF-8 or UTF-16 is taken as Windows-1252.
pub fn decode_text(bytes: &[u8]) -> String {
    unix_lines(match (unicode_encoding(bytes), std::str::from_utf8(bytes)) {
        (Some((encoding, body)), _) => encoding.decode_without_bom_handling(body).0,
        (None, Ok(text)) => text.into(),
        (None, Err(_)) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    })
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
