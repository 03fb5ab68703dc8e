//! Files as editors save them.

use rex_config::{decode_source, encode_source_like};

#[test]
fn every_unicode_form_gives_the_clean_text() {
    for clean in ["1", "x = \"é\"\ny\n", "привет, мир\n", "日本語の文章です。😀\n"]
    {
        let windows = clean.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let wide = |order: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(order).collect();
        let narrow = [clean, &windows, &marked].map(|text| text.as_bytes().to_vec());
        for bytes in narrow.into_iter().chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)]) {
            assert_eq!(decode_source("a.rex", &bytes).unwrap(), clean, "{bytes:x?}");
            assert_eq!(encode_source_like(&bytes, clean), bytes);
        }
    }
}

#[test]
fn a_file_that_is_not_unicode_is_refused_by_its_line() {
    for (bytes, encoding) in [
        (&b"1\r\n\x93caf\xe9\x94"[..], "UTF-8"),
        (b"'caf\xC3\xA9'\n// \x92", "UTF-8"),
        (b"\xff\xfe1\0\n\0x", "UTF-16LE"),
    ] {
        assert_eq!(
            decode_source("a.rex", bytes).unwrap_err().to_string(),
            format!("a.rex:2: this line is not {encoding}; save the file as UTF-8")
        );
    }
}

#[test]
fn a_script_may_end_its_lines_in_cr_alone() {
    assert_eq!(decode_source("a.rex", b"// note\r1\r").unwrap(), "// note\n1\n");
}
