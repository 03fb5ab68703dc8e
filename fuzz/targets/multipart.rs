//! Multipart bodies. The input is read as one, whole and in pieces, and is also sent as a file in one.
#![no_main]

use rex_http::media_type::decode_text;
use rex_http::multipart::{Scanner, is_form, parts};

const BOUNDARY: &str = "boundary";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The first line is the request's content type.
    let mut lines = input.splitn(2, |&byte| byte == b'\n');
    let content_type = String::from_utf8_lossy(lines.next().unwrap_or_default());
    let body = lines.next().unwrap_or_default();
    let mut bytes_in_parts = 0;
    for part in parts(body, &content_type).flatten() {
        decode_text(part.content, &part.content_type.unwrap_or_default());
        bytes_in_parts += part.content.len();
    }
    assert!(bytes_in_parts <= body.len(), "parts don't overlap");

    if is_form(&content_type) {
        let mut scanner = Scanner::new(&content_type);
        body.chunks(1 + input.len() % 7).for_each(|piece| scanner.push(piece));
        let scanned = scanner.finish().map(|places| {
            let ranges = places.into_iter().map(|place| place.content);
            Vec::from_iter(ranges.map(|range| &body[range.start as usize..range.end as usize]))
        });
        // Only a larger body can pass a limit that the scanner alone has.
        if body.len() <= 16 << 10 {
            let whole = parts(body, &content_type).map(|part| part.map(|part| part.content));
            assert_eq!(scanned, whole.collect::<Result<Vec<_>, _>>(), "pieces give the same parts");
        }
    }

    if !String::from_utf8_lossy(input).contains(&format!("--{BOUNDARY}")) {
        let head =
            format!("--{BOUNDARY}\r\ncontent-disposition: form-data; name=a; filename=b\r\n\r\n");
        let form = [head.as_bytes(), input, format!("\r\n--{BOUNDARY}--\r\n").as_bytes()].concat();
        let content_type = format!("multipart/form-data; boundary={BOUNDARY}");
        let files: Vec<_> = parts(&form, &content_type).map(|part| part.unwrap().content).collect();
        assert_eq!(files, [input], "a file arrives whole");
    }
});
