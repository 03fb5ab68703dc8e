//! The parser's reading of any string: with escapes, long, or past the window.

use super::parse::JsonParser;
use super::scan::plain_len;
use super::window::Window;
use crate::error::Fault;
use crate::heap::{Heap, SMALL_BUFFER};
use crate::syntax::unicode_escape;
use crate::value::Str;

impl JsonParser<'_> {
    /// Reads the string whose opening quote is at `at`.
    #[inline(always)]
    pub(super) fn string(&mut self, at: usize, put: impl FnOnce(&mut Heap, Str)) -> Option<usize> {
        let start = at + 1;
        let mut end = start + plain_len(&self.text.as_bytes()[start..]);
        let string = if *self.text.as_bytes().get(end)? != b'"' {
            end = self.unescape(start, end)?;
            self.heap.new_str(&self.unescaped)
        } else if let Some(string) = self.window.string(start, end) {
            Ok(string)
        } else if (2..=SMALL_BUFFER / 2).contains(&(end - start)) {
            self.move_window(start).map(|()| self.window.range(start, end))
        } else {
            self.heap.new_str(&self.text[start..end])
        };
        let string = self.check(string)?;
        put(self.heap, string);
        Some(end + 1)
    }

    #[inline]
    fn move_window(&mut self, start: usize) -> Result<(), Fault> {
        let end = self.text.floor_char_boundary(self.len.min(start + SMALL_BUFFER));
        self.window = Window::new(self.heap.new_str(&self.text[start..end])?, start);
        Ok(())
    }

    /// Decodes a string that is plain from `start` up to `end`, and gives where its closing quote is.
    #[inline(never)]
    fn unescape(&mut self, mut start: usize, mut end: usize) -> Option<usize> {
        let bytes = self.text.as_bytes();
        self.unescaped.clear();
        loop {
            self.unescaped.push_str(&self.text[start..end]);
            match *bytes.get(end)? {
                b'"' => return Some(end),
                b'\\' => {
                    let (decoded, len) = escape(&bytes[end + 1..])?;
                    if matches!(bytes[end + 1], b'/' | b'u') {
                        self.differs_at(end);
                    }
                    self.unescaped.push(decoded);
                    start = end + 1 + len;
                }
                _ => return None,
            }
            end = start + plain_len(&bytes[start..]);
        }
    }
}

/// The character and the length of the escape that follows a backslash.
fn escape(after: &[u8]) -> Option<(char, usize)> {
    let decoded = match *after.first()? {
        byte @ (b'"' | b'\\' | b'/') => byte.into(),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'u' => return unicode_escape(after),
        _ => return None,
    };
    Some((decoded, 1))
}
