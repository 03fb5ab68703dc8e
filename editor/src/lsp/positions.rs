//! Converts between byte offsets and the protocol's positions, which count UTF-16 code units.

use lsp_types::Position;
use std::ops::Range;

/// Where the lines of a text start. As in the protocol, a line ends with LF, CRLF or CR.
pub(super) struct LineIndex<'a> {
    text: &'a str,
    starts: Vec<usize>,
}

impl<'a> LineIndex<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let ends_line = |&(at, end): &(usize, &str)| end == "\n" || !text[at..].starts_with("\r\n");
        let line_ends = text.match_indices(['\n', '\r']).filter(ends_line);
        let starts = [0].into_iter().chain(line_ends.map(|(at, _)| at + 1)).collect();
        Self { text, starts }
    }

    /// A position past the end of its line, or of the text, stands for that end.
    pub(super) fn offset(&self, position: Position) -> usize {
        let Some(&start) = self.starts.get(position.line as usize) else { return self.text.len() };
        let mut units = 0;
        for (at, character) in self.text[start..].char_indices() {
            units += character.len_utf16();
            if units > position.character as usize || matches!(character, '\n' | '\r') {
                return start + at;
            }
        }
        self.text.len()
    }

    pub(super) fn position(&self, offset: usize) -> Position {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.starts.partition_point(|&start| start <= offset) - 1;
        Position::new(line as u32, utf16_len(&self.text[self.starts[line]..offset]))
    }

    pub(super) fn range(&self, span: &Range<usize>) -> lsp_types::Range {
        lsp_types::Range::new(self.position(span.start), self.position(span.end))
    }
}

pub(super) fn utf16_len(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}
