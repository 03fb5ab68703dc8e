//! Files as editors save them.

use rex_config::{decode_source, decode_text, encode_source_like};

#[test]
fn every_unicode_form_gives_the_clean_text() {
    for clean in ["1", "x = \"é\"\ny\n", "привет, мир\n", "日本語の文章です。😀\n"]
    {
        let windows = clean.replace('\n', "\r\n");
        for text in [clean.to_owned(), format!("\u{feff}{windows}"), windows] {
            let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
            for bytes in [wide(u16::to_le_bytes), wide(u16::to_be_bytes), text.clone().into_bytes()]
            {
                assert_eq!(decode_source("a.rex", &bytes).unwrap(), clean, "{bytes:x?}");
                assert_eq!(decode_text(&bytes), clean, "{bytes:x?}");
                assert_eq!(encode_source_like(&bytes, clean), bytes);
            }
        }
    }
}

#[test]
fn a_legacy_code_page_is_refused_in_source_and_decoded_in_text() {
    let bytes = b"1\r\n\x93caf\xe9\x94";
    let message = decode_source("a.rex", bytes).unwrap_err().to_string();
    assert!(message.starts_with("a.rex:2: ") && message.ends_with("save the file as UTF-8"));
    assert_eq!(decode_text(bytes), "1\n“café”");
}

#[test]
fn a_stray_byte_spoils_only_its_own_character() {
    assert_eq!(decode_text(b"caf\xC3\xA9 \x92"), "café ’");
    assert_eq!(decode_text(b"\x93\xE6\x97\xA5\xE6\x9C\xAC\x94 \xE9"), "“日本” é");
    assert_eq!(decode_text(b"caf\xC3\xA9, cut short: \xC3"), "café, cut short: Ã");
    let message = decode_source("a.rex", b"'caf\xC3\xA9'\n// \x92").unwrap_err().to_string();
    assert!(message.starts_with("a.rex:2: this line has the stray byte 0x92"), "{message}");
}

#[test]
fn windows_1252_that_is_partly_valid_utf8_by_chance_stays_windows_1252() {
    assert_eq!(decode_text(b"\x84Gru\xDF\x93"), "„Gruß“");
    assert_eq!(decode_text(b"\xAB\xA0caf\xE9\xA0\xBB"), "«\u{a0}café\u{a0}»");
}

#[test]
fn utf16_that_is_cut_short_names_its_line() {
    let message = decode_source("a.rex", b"\xff\xfe1\0\n\0x").unwrap_err().to_string();
    assert!(message.starts_with("a.rex:2: the UTF-16"), "{message}");
}

#[test]
fn a_stray_nul_does_not_make_utf8_into_utf16() {
    for text in ["a\0bc", "some text\0 with a NUL", "\0\0", ""] {
        assert_eq!(decode_text(text.as_bytes()), text);
    }
}

#[test]
fn a_script_may_end_its_lines_in_cr_alone() {
    assert_eq!(decode_source("a.rex", b"// note\r1\r").unwrap(), "// note\n1\n");
    assert_eq!(decode_text(b"a\rb\r"), "a\nb\n");
}
