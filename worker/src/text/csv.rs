//! CSV (RFC 4180), as spreadsheets save it.
//!
//! The `csv` crate takes an unclosed quote for a cell that holds the rest of the file. Here that is
//! an error, like anything else that would lose or shift data.

use std::borrow::Cow;
use std::ops::Range;

/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
/// How many rows decide the delimiter.
const SAMPLE_ROWS: usize = 20;
/// A comma is last, since it is also common in the text and the numbers of the other kinds.
const DELIMITERS: [u8; 3] = [b'\t', b';', b','];

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {problem}")]
pub(crate) struct CsvError {
    line: usize,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("a quote opens here and is never closed")]
    UnclosedQuote,
    #[error("text follows the quote that closes a cell; write a quote inside a cell as \"\"")]
    AfterQuote,
    #[error("the row has more than {MAX_COLUMNS} cells")]
    TooWide,
}

pub(crate) struct Cell {
    /// Where it is in the text, without its quotes.
    pub range: Range<usize>,
    is_quoted: bool,
}

impl Cell {
    /// Borrows all of the cell's range, unless that holds a doubled quote or a CR.
    pub(crate) fn text<'a>(&self, source: &'a str) -> Cow<'a, str> {
        let written = &source[self.range.clone()];
        if self.is_quoted && written.contains(['"', '\r']) {
            return written.replace("\"\"", "\"").replace("\r\n", "\n").replace('\r', "\n").into();
        }
        written.into()
    }

    pub(crate) fn is_blank(&self, source: &str) -> bool {
        source[self.range.clone()].trim().is_empty()
    }
}

#[derive(Clone)]
pub(crate) struct Reader<'a> {
    text: &'a str,
    at: usize,
    /// The number of the line that `at` is in, from 1.
    line: usize,
    delimiter: u8,
    /// Whether the spaces that start a cell belong to the delimiter, as in `a, b`.
    is_spaced: bool,
}

impl<'a> Reader<'a> {
    /// Starts after `skipped_lines`. Without a `delimiter`, which must be ASCII, the text decides.
    pub(crate) fn new(text: &'a str, delimiter: Option<u8>, skipped_lines: u64) -> Self {
        // DOS ends a file with Ctrl-Z.
        let text = text.trim_end_matches('\u{1a}');
        let at = text.len() - super::bom::without_bom(text).len();
        let mut reader = Self { text, at, line: 1, delimiter: b',', is_spaced: false };
        while reader.line as u64 <= skipped_lines && reader.at < text.len() {
            reader.skip_line();
        }
        let announced = match text.as_bytes()[reader.at..] {
            [b's', b'e', b'p', b'=', own, b'\r' | b'\n', ..] => Some(own),
            _ => None,
        };
        if announced.is_some() {
            reader.skip_line();
        }
        reader.delimiter = delimiter.or(announced).unwrap_or_else(|| reader.likely_delimiter());
        reader.is_spaced = reader.first_row_is_spaced();
        reader
    }

    pub(crate) fn delimiter(&self) -> char {
        self.delimiter.into()
    }

    /// Fills `cells` with the next row that isn't empty, and gives the line that it starts on.
    pub(crate) fn next_row(&mut self, cells: &mut Vec<Cell>) -> Result<Option<usize>, CsvError> {
        while self.at < self.text.len() {
            let line = self.line;
            cells.clear();
            cells.push(self.cell()?);
            while self.peek() == Some(self.delimiter) {
                if cells.len() == MAX_COLUMNS {
                    return Err(CsvError { line, problem: Problem::TooWide });
                }
                self.at += 1;
                cells.push(self.cell()?);
            }
            self.skip_line();
            if !cells.iter().all(|cell| cell.is_blank(self.text)) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// Reads up to the delimiter or the end of the line.
    fn cell(&mut self) -> Result<Cell, CsvError> {
        let start = self.at;
        self.skip_spaces();
        if self.peek() != Some(b'"') {
            let start = if self.is_spaced { self.at } else { start };
            let length = memchr::memchr3(self.delimiter, b'\r', b'\n', self.unread());
            self.at = length.map_or(self.text.len(), |length| self.at + length);
            return Ok(Cell { range: start..self.at, is_quoted: false });
        }
        let (start, line) = (self.at + 1, self.line);
        self.at = start;
        let end = loop {
            let unclosed = CsvError { line, problem: Problem::UnclosedQuote };
            self.at += memchr::memchr3(b'"', b'\r', b'\n', self.unread()).ok_or(unclosed)?;
            match self.unread() {
                [b'"', b'"', ..] => self.at += 2,
                [b'"', ..] => break self.at,
                _ => self.skip_line(),
            }
        };
        self.at += 1;
        self.skip_spaces();
        if self.peek().is_some_and(|next| ![self.delimiter, b'\r', b'\n'].contains(&next)) {
            return Err(CsvError { line, problem: Problem::AfterQuote });
        }
        Ok(Cell { range: start..end, is_quoted: true })
    }

    /// The delimiter that splits the first rows evenly, or else the one that splits the header most.
    /// Where the first row is a lone cell, it is one that splits all the others, so that a title
    /// above a table is noticed.
    fn likely_delimiter(&self) -> u8 {
        let samples = DELIMITERS.map(|delimiter| {
            let (mut reader, mut cells) = (Self { delimiter, ..self.clone() }, Vec::new());
            let mut width = || reader.next_row(&mut cells).ok()?.map(|_| cells.len());
            std::iter::from_fn(&mut width).take(SAMPLE_ROWS).collect::<Vec<_>>()
        });
        let most_rows = samples.iter().map(Vec::len).max().unwrap_or_default();
        let fit = |widths: &[usize]| match *widths {
            [] | [1] => (0, 0),
            [1, ref others @ ..] => {
                (usize::from(others.iter().skip(2).chain(others.last()).all(|&it| it > 1)), 0)
            }
            [first, ..] if widths.len() == most_rows && widths.iter().all(|&it| it == first) => {
                (3, 0)
            }
            [first, ..] => (2, first),
        };
        // Of equals, this gives the last.
        let candidates = DELIMITERS.into_iter().zip(samples.iter().map(|widths| fit(widths))).rev();
        let best = candidates.filter(|&(_, (rank, _))| rank > 0).max_by_key(|&(_, fit)| fit);
        best.map_or(b',', |(delimiter, _)| delimiter)
    }

    fn first_row_is_spaced(&self) -> bool {
        let mut cells = Vec::new();
        let has_row = matches!(self.clone().next_row(&mut cells), Ok(Some(_)));
        let follows_space = |cell: &Cell| match cell.is_quoted {
            true => self.text[..cell.range.start].ends_with(" \""),
            false => self.text[cell.range.clone()].starts_with(' '),
        };
        has_row && cells.len() > 1 && cells[1..].iter().all(follows_space)
    }

    fn unread(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn peek(&self) -> Option<u8> {
        self.unread().first().copied()
    }

    fn skip_spaces(&mut self) {
        while self.peek() == Some(b' ') && self.delimiter != b' ' {
            self.at += 1;
        }
    }

    fn skip_line(&mut self) {
        let unread = self.unread();
        self.at += match memchr::memchr2(b'\r', b'\n', unread) {
            Some(end) if unread[end..].starts_with(b"\r\n") => end + 2,
            Some(end) => end + 1,
            None => unread.len(),
        };
        self.line += 1;
    }
}

/// Writes a cell of text. One that a spreadsheet would run gets a `'` before it.
pub(crate) fn write_text(out: &mut String, text: &str) {
    let is_negative_number = text.strip_prefix('-').is_some_and(|digits| {
        digits.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'.' | b','))
    });
    let is_formula = text.starts_with(['\t', '\r'])
        || (text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
            && !is_negative_number);
    let guard = if is_formula { "'" } else { "" };
    // Some locales split at `;`, and what follows one must not become a cell of its own.
    if text.contains([',', ';', '\t', '"', '\r', '\n']) || text.starts_with(' ') {
        out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
    } else {
        out.extend([guard, text]);
    }
}
