//! The lines and events of an upstream's answer. The first byte is the size of its pieces.
#![no_main]

use rex_http::event_stream::frame;
use rex_http::stream_reader::{Next, ReadError, StreamReader};

type Take = fn(&mut StreamReader) -> Result<Option<String>, ReadError>;

fn line(reader: &mut StreamReader) -> Result<Option<String>, ReadError> {
    Ok(if let Next::Item(line) = reader.line()? { Some(line.into()) } else { None })
}

fn event(reader: &mut StreamReader) -> Result<Option<String>, ReadError> {
    Ok(if let Next::Item(event) = reader.event()? { Some(format!("{event:?}")) } else { None })
}

fn all(body: &[u8], size: usize, take: Take) -> Result<Vec<String>, ReadError> {
    let (mut reader, mut items) = (StreamReader::new("", 200), Vec::new());
    for piece in body.chunks(size).map(Some).chain([None]) {
        match piece {
            Some(piece) => reader.push(piece),
            None => reader.end(),
        }
        while let Some(item) = take(&mut reader)? {
            items.push(item);
        }
    }
    Ok(items)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&size, body)) = input.split_first() else { return };
    for take in [line, event] {
        let in_pieces = all(body, usize::from(size) + 1, take);
        assert_eq!(in_pieces, all(body, usize::MAX, take), "cuts make no difference");
    }

    let data = String::from_utf8_lossy(body);
    let mut reader = StreamReader::new("", usize::MAX);
    reader.push(frame(&data, None, None).as_bytes());
    let Ok(Next::Item(event)) = reader.event() else { panic!("a framed event is found") };
    assert_eq!(event.data, data.replace("\r\n", "\n").replace('\r', "\n"), "any data comes back");
});
