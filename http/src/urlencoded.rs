//! Query strings and `application/x-www-form-urlencoded` bodies.

use crate::media_type::declared_charset;
use encoding_rs::{Encoding, UTF_8};
use percent_encoding::percent_decode;

/// Gives each name and value to `each`. Escapes stand for bytes in the declared charset, or in UTF-8
/// if the body has a byte-order mark.
pub fn read<E>(
    bytes: &[u8],
    content_type: &str,
    mut each: impl FnMut(&str, &str) -> Result<(), E>,
) -> Result<(), E> {
    let mut in_utf8 = |bytes: &[u8]| {
        form_urlencoded::parse(bytes).try_for_each(|(name, value)| each(&name, &value))
    };
    let charset = declared_charset(content_type);
    if Encoding::for_bom(bytes).is_some() || !charset.is_ascii_compatible() {
        return in_utf8(charset.decode(bytes).0.as_bytes());
    }
    if charset == UTF_8 {
        return in_utf8(bytes);
    }
    let decode = |text: &[u8]| {
        let spaced: Vec<_> =
            text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
        let plain: Vec<_> = percent_decode(&spaced).collect();
        charset.decode_without_bom_handling(&plain).0.into_owned()
    };
    bytes.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()).try_for_each(|pair| {
        let mut halves = pair.splitn(2, |&byte| byte == b'=').map(decode);
        each(&halves.next().unwrap_or_default(), &halves.next().unwrap_or_default())
    })
}

#[cfg(test)]
mod tests {
    fn fields(body: &[u8], charset: &str) -> String {
        let mut all = String::new();
        let content_type = format!("application/x-www-form-urlencoded; charset={charset}");
        super::read(body, &content_type, |name, value| {
            use std::fmt::Write;
            write!(all, "[{name}|{value}]")
        })
        .unwrap();
        all
    }

    #[test]
    fn a_form_reads_the_same_in_any_charset() {
        let wide: Vec<_> =
            "\u{feff}é=%C3%A9+%2B=&&b".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (body, charset) in [
            ("é=%C3%A9+%2B=&&b".as_bytes(), "utf-8"),
            ("\u{feff}é=%C3%A9+%2B=&&b".as_bytes(), "unknown"),
            (b"\xe9=%E9+%2B=&&b", "ISO-8859-1"),
            (&wide, "utf-8"),
            (&wide[2..], "utf-16le"),
        ] {
            assert_eq!(fields(body, charset), "[é|é +=][b|]", "{charset}");
        }
    }
}
