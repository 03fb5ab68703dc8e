//! Turns files, as editors save them, into the text that a plain UTF-8 file with LF would give.

use crate::error::ConfigError;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::borrow::Cow;

/// Decodes a file as UTF-8, or as its byte-order mark says. Guessing at anything else could silently
/// change its text, so that is an error.
pub fn decode_source(file_name: &str, bytes: &[u8]) -> Result<String, ConfigError> {
    let (text, encoding, is_damaged) = UTF_8.decode(bytes);
    if !is_damaged {
        return Ok(unix_lines(text));
    }
    let sound = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
    let problem = format!("this line is not {}; save the file as UTF-8", encoding.name());
    Err(ConfigError::after(file_name, sound.as_bytes(), problem))
}

/// The reverse of [`decode_source`]: `text` in the encoding, and with the byte-order mark and the
/// line ends, that `original` has. Mixed line ends all become those of the first line.
pub fn encode_source_like(original: &[u8], text: &str) -> Vec<u8> {
    let (encoding, mark_len) = Encoding::for_bom(original).unwrap_or((UTF_8, 0));
    let text = match encoding.decode(original).0.split_once('\n') {
        Some((first_line, _)) if first_line.ends_with('\r') => text.replace('\n', "\r\n"),
        _ => text.to_owned(),
    };
    let mut bytes = original[..mark_len].to_vec();
    if encoding == UTF_16LE {
        bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
    } else if encoding == UTF_16BE {
        bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes));
    } else {
        bytes.extend(text.as_bytes());
    }
    bytes
}

fn unix_lines(text: Cow<'_, str>) -> String {
    match (text.contains('\r'), text.contains('\n')) {
        (false, _) => text.into_owned(),
        (true, true) => text.replace("\r\n", "\n"),
        (true, false) => text.replace('\r', "\n"),
    }
}
