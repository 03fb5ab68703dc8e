//! Finds lines and server-sent events in a body that arrives in pieces.
//!
//! Events are parsed as the HTML standard says, and lines end as theirs do: at CR, LF or CRLF. Where
//! the pieces are cut makes no difference.

use crate::media_type::declared_charset;
use encoding_rs::{Encoding, UTF_8};
use std::borrow::Cow;
use std::ops::Range;

/// A buffer that one long line has made larger than this is given back.
const KEPT_BUFFER_BYTES: usize = 256 << 10;

#[derive(Debug, PartialEq, Eq)]
pub enum Next<T> {
    Item(T),
    /// Ask again after [`StreamReader::push`] or [`StreamReader::end`].
    NeedsMore,
    End,
}

impl<T> Next<T> {
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Next<U> {
        match self {
            Self::Item(item) => Next::Item(convert(item)),
            Self::NeedsMore => Next::NeedsMore,
            Self::End => Next::End,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Event<'a> {
    pub data: String,
    /// `message` if the event names none.
    pub name: Cow<'static, str>,
    /// The latest that the stream has given, in this event or an earlier one.
    pub id: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("a line or an event is over the limit of {0} bytes; http.read takes any length")]
    TooLong(usize),
    #[error("the stream is in UTF-16, which has no lines of bytes; use http.fetch")]
    Utf16,
}

pub struct StreamReader {
    buffer: Vec<u8>,
    /// Where the unread bytes begin.
    start: usize,
    /// How many of those are known to hold no line end.
    searched: usize,
    before: Before,
    has_ended: bool,
    charset: &'static Encoding,
    limit: usize,
    /// The fields of the event that is being read. Each line of `data` ends in LF.
    data: Vec<u8>,
    name: String,
    id: String,
}

/// What came before the unread bytes.
#[derive(Clone, Copy, PartialEq)]
enum Before {
    /// So a byte-order mark may follow.
    Nothing,
    /// So an LF that follows is part of the same line end.
    CarriageReturn,
    Other,
}

impl StreamReader {
    /// `limit` is the most bytes that a line, or the data of an event, may have.
    pub fn new(content_type: &str, limit: usize) -> Self {
        Self {
            buffer: Vec::new(),
            start: 0,
            searched: 0,
            before: Before::Nothing,
            has_ended: false,
            charset: declared_charset(content_type),
            limit,
            data: Vec::new(),
            name: String::new(),
            id: String::new(),
        }
    }

    pub fn push(&mut self, piece: &[u8]) {
        if self.start > 0 {
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.buffer.shrink_to(KEPT_BUFFER_BYTES);
        }
        self.buffer.extend_from_slice(piece);
    }

    /// No more will come.
    pub fn end(&mut self) {
        self.has_ended = true;
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether the last line ended in a CR, so that an LF which comes next is part of that end.
    pub fn is_in_line_end(&self) -> bool {
        self.before == Before::CarriageReturn
    }

    /// How many bytes have come and have yet to be looked at.
    pub fn unread(&self) -> usize {
        self.buffer.len() - self.start
    }

    pub fn memory(&self) -> usize {
        self.buffer.capacity() + self.data.capacity() + self.name.len() + self.id.len()
    }

    /// All that is unread, which is never nothing.
    pub fn bytes(&mut self) -> Next<&[u8]> {
        self.skip_rest_of_line_end();
        if self.unread() == 0 {
            return self.nothing();
        }
        (self.before, self.searched) = (Before::Other, 0);
        let start = std::mem::replace(&mut self.start, self.buffer.len());
        Next::Item(&self.buffer[start..])
    }

    /// Without its line end, which the last line needn't have.
    pub fn line(&mut self) -> Result<Next<Cow<'_, str>>, ReadError> {
        let Some(line) = self.find_line()? else { return Ok(self.nothing()) };
        Ok(Next::Item(self.charset.decode_without_bom_handling(&self.buffer[line]).0))
    }

    /// Events are always UTF-8. One that the end of the stream cuts short is dropped.
    pub fn event(&mut self) -> Result<Next<Event<'_>>, ReadError> {
        self.charset = UTF_8;
        while let Some(line) = self.find_line()? {
            if !line.is_empty() {
                self.take_field(line)?;
                continue;
            }
            let name = std::mem::take(&mut self.name);
            if self.data.pop().is_some() {
                let data = String::from_utf8(std::mem::take(&mut self.data))
                    .unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into_owned());
                let name = if name.is_empty() { "message".into() } else { name.into() };
                let id = (!self.id.is_empty()).then_some(self.id.as_str());
                return Ok(Next::Item(Event { data, name, id }));
            }
        }
        Ok(self.nothing())
    }

    /// A comment is a field with no name. It is ignored, as are `retry` and unknown fields.
    fn take_field(&mut self, line: Range<usize>) -> Result<(), ReadError> {
        let line = &self.buffer[line];
        let (field, value) = match memchr::memchr(b':', line) {
            Some(colon) => (&line[..colon], &line[colon + 1..]),
            None => (line, &[][..]),
        };
        let value = value.strip_prefix(b" ").unwrap_or(value);
        match field {
            b"data" if self.data.len() + value.len() > self.limit => {
                return Err(ReadError::TooLong(self.limit));
            }
            b"data" => {
                self.data.reserve(value.len() + 1);
                self.data.extend_from_slice(value);
                self.data.push(b'\n');
            }
            b"event" => self.name = String::from_utf8_lossy(value).into_owned(),
            b"id" if !value.contains(&0) => self.id = String::from_utf8_lossy(value).into_owned(),
            _ => {}
        }
        Ok(())
    }

    /// Takes the next line, and gives its place in the buffer.
    fn find_line(&mut self) -> Result<Option<Range<usize>>, ReadError> {
        self.skip_rest_of_line_end();
        let unread = &self.buffer[self.start..];
        let found = memchr::memchr2(b'\r', b'\n', &unread[self.searched..]);
        let length = found.map_or(unread.len(), |at| self.searched + at);
        if length > self.limit {
            return Err(ReadError::TooLong(self.limit));
        }
        if found.is_none() && (length == 0 || !self.has_ended) {
            self.searched = length;
            return Ok(None);
        }
        let mut line = self.start..self.start + length;
        if self.before == Before::Nothing
            && let Some((charset, mark)) = Encoding::for_bom(&unread[..length])
        {
            self.charset = charset;
            line.start += mark;
        }
        if self.charset.name().starts_with("UTF-16") {
            return Err(ReadError::Utf16);
        }
        let is_cr = unread.get(length) == Some(&b'\r');
        self.before = if is_cr { Before::CarriageReturn } else { Before::Other };
        (self.start, self.searched) = (line.end + usize::from(found.is_some()), 0);
        Ok(Some(line))
    }

    /// A line that ends in CR is given at once, since the stream may now be silent for long.
    fn skip_rest_of_line_end(&mut self) {
        if self.before == Before::CarriageReturn
            && let Some(&next) = self.buffer.get(self.start)
        {
            self.start += usize::from(next == b'\n');
            self.before = Before::Other;
        }
    }

    fn nothing<T>(&self) -> Next<T> {
        if self.has_ended { Next::End } else { Next::NeedsMore }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: usize = 40;
    type Take = fn(&mut StreamReader) -> Result<Option<String>, ReadError>;

    fn line(reader: &mut StreamReader) -> Result<Option<String>, ReadError> {
        Ok(if let Next::Item(line) = reader.line()? { Some(line.into()) } else { None })
    }

    fn event(reader: &mut StreamReader) -> Result<Option<String>, ReadError> {
        let Next::Item(Event { data, name, id }) = reader.event()? else { return Ok(None) };
        Ok(Some(format!("{name}|{}|{data}", id.unwrap_or("-"))))
    }

    /// Asserts that pieces of every size give the same.
    fn all(content_type: &str, input: &[u8], take: Take) -> Result<Vec<String>, ReadError> {
        let read = |size| {
            let (mut reader, mut items) = (StreamReader::new(content_type, LIMIT), Vec::new());
            for piece in input.chunks(size).map(Some).chain([None]) {
                match piece {
                    Some(piece) => reader.push(piece),
                    None => reader.end(),
                }
                while let Some(item) = take(&mut reader)? {
                    items.push(item);
                }
            }
            Ok(items)
        };
        (2..=input.len()).for_each(|size| assert_eq!(read(size), read(1), "pieces of {size}"));
        read(1)
    }

    #[test]
    fn events_follow_the_standard() {
        let cases: [(&[u8], &[&str]); 10] = [
            (b"data: a\ndata: b\n\n", &["message|-|a\nb"]),
            (
                b"data:a\r\rdata:  b\r\n\r\ndata: c\n\r",
                &["message|-|a", "message|-| b", "message|-|c"],
            ),
            (b"\xef\xbb\xbfdata: a\n\n\xef\xbb\xbfdata: b\n\n", &["message|-|a"]),
            (b": hello\n\nretry: 5\nother: 1\ndata : no\n\ndata: a: b\n\n", &["message|-|a: b"]),
            (b"data\n\ndata\ndata\n\ndata:", &["message|-|", "message|-|\n"]),
            (
                b"event: x\nid: 1\ndata: a\n\ndata: b\n\nid\ndata: c\n\n",
                &["x|1|a", "message|1|b", "message|-|c"],
            ),
            (b"event: x\n\ndata: a\n\n", &["message|-|a"]),
            (b"id: 1\nid: 2\0\ndata: a\n\n", &["message|1|a"]),
            (b"data: \xc3\xa9\xff\n\n", &["message|-|\u{e9}\u{fffd}"]),
            (b"data: a\n\ndata: cut short\n", &["message|-|a"]),
        ];
        for (input, expected) in cases {
            assert_eq!(all("", input, event).unwrap(), expected, "{}", input.escape_ascii());
        }
    }

    #[test]
    fn lines_end_in_any_way_and_are_decoded_by_their_mark_or_charset() {
        assert_eq!(all("", b"a\nb\r\n\nc\rd", line).unwrap(), ["a", "b", "", "c", "d"]);
        assert_eq!(all("", b"a\r\n", line).unwrap(), ["a"]);
        let latin = "text/csv; charset=latin1";
        assert_eq!(all(latin, b"\xe9\n", line).unwrap(), ["\u{e9}"]);
        assert_eq!(all(latin, b"\xef\xbb\xbf\xc3\xa9\n\xc3\xa9", line).unwrap(), ["\u{e9}"; 2]);
        assert_eq!(all("", b"\xff\xfea\0\n\0", line), Err(ReadError::Utf16));
    }

    #[test]
    fn a_line_or_an_event_past_the_limit_is_refused() {
        let refusal = Err(ReadError::TooLong(LIMIT));
        assert_eq!(all("", &[b'x'; LIMIT], line).unwrap().len(), 1);
        assert_eq!(all("", &[b'x'; LIMIT + 1], line), refusal);
        assert_eq!(all("", "data: 123456789\n".repeat(5).as_bytes(), event), refusal);
        assert_eq!(all("", "data\n".repeat(LIMIT + 2).as_bytes(), event), refusal);
    }

    #[test]
    fn bytes_go_on_after_the_whole_end_of_a_line() {
        let mut reader = StreamReader::new("", LIMIT);
        reader.push(b"head\r");
        assert_eq!(reader.line(), Ok(Next::Item("head".into())));
        reader.push(b"\n");
        assert_eq!(reader.bytes(), Next::NeedsMore);
        reader.push(b"\nrest");
        assert_eq!(reader.bytes(), Next::Item(&b"\nrest"[..]));
        reader.end();
        assert_eq!(reader.bytes(), Next::End);
    }
}
