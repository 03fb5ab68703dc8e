//! Where a prepared template is written: in a fixed buffer if it is short, or else in a string.

use rex_http::html;

/// Literal parts are copied in blocks of this size, which takes no call.
const BLOCK: usize = 16;
/// The most that [`Short`] can be given.
pub(super) const SHORT_BYTES: usize = 4096;

/// A literal part of a template.
#[derive(Debug)]
pub(super) struct Literal {
    /// The text, and then spaces up to a whole number of blocks. There is at least one block.
    padded: Box<str>,
    length: usize,
}

impl Literal {
    pub(super) fn new(text: &str) -> Self {
        let padding = " ".repeat(text.len().max(1).next_multiple_of(BLOCK) - text.len());
        Self { padded: [text, &padding].concat().into(), length: text.len() }
    }
}

pub(super) trait Output {
    fn literal(&mut self, literal: &Literal);
    fn raw(&mut self, text: &str);
    fn escaped(&mut self, text: &str);
    fn written(&self) -> &[u8];

    #[inline(always)]
    fn integer(&mut self, integer: i64) {
        self.raw(itoa::Buffer::new().format(integer));
    }
}

impl Output for String {
    fn literal(&mut self, literal: &Literal) {
        self.push_str(&literal.padded[..literal.length]);
    }

    fn raw(&mut self, text: &str) {
        self.push_str(text);
    }

    fn escaped(&mut self, text: &str) {
        html::escape_into(self, text);
    }

    fn written(&self) -> &[u8] {
        self.as_bytes()
    }
}

/// Room for a short output, and for the block that a write may run on into.
#[repr(align(16))]
pub(super) struct Room([u8; SHORT_BYTES + BLOCK]);

impl Room {
    pub(super) const EMPTY: Self = Self([0; _]);
}

/// Writes whole blocks and words, and then steps over as much of each as it wanted. A row of three
/// short values takes 22 ns this way, and 33 ns in a `String`.
pub(super) struct Short<'a> {
    room: &'a mut Room,
    length: usize,
}

impl<'a> Short<'a> {
    #[inline(always)]
    pub(super) fn new(room: &'a mut Room) -> Self {
        Self { room, length: 0 }
    }

    /// Gives nothing if it isn't UTF-8, which can't be, since it was made of strings.
    #[inline(always)]
    pub(super) fn finish(self) -> Option<&'a str> {
        // Whole blocks are checked faster than the bytes of a last, short one.
        self.room.0[self.length..][..BLOCK].fill(0);
        str::from_utf8(&self.room.0[..self.length.next_multiple_of(BLOCK)]).ok()?.get(..self.length)
    }
}

impl Output for Short<'_> {
    #[inline(always)]
    fn literal(&mut self, literal: &Literal) {
        let padded = literal.padded.as_bytes();
        match <&[u8; BLOCK]>::try_from(padded) {
            Ok(block) => self.room.0[self.length..][..BLOCK].copy_from_slice(block),
            Err(_) => self.room.0[self.length..][..padded.len()].copy_from_slice(padded),
        }
        self.length += literal.length;
    }

    #[inline(always)]
    fn raw(&mut self, text: &str) {
        self.room.0[self.length..][..text.len()].copy_from_slice(text.as_bytes());
        self.length += text.len();
    }

    #[inline(always)]
    fn escaped(&mut self, text: &str) {
        self.length = html::escape_at(&mut self.room.0, self.length, text);
    }

    #[inline(always)]
    fn integer(&mut self, integer: i64) {
        let Ok(mut rest @ ..100_000_000) = u32::try_from(integer) else {
            return self.raw(itoa::Buffer::new().format(integer));
        };
        // The digits are gathered in a word, last first, so that one store writes them.
        let (mut digits, mut count) = (0, 0);
        while rest > 0 || count == 0 {
            digits = digits << 8 | u64::from(b'0') | u64::from(rest % 10);
            (rest, count) = (rest / 10, count + 1);
        }
        self.room.0[self.length..][..8].copy_from_slice(&u64::to_le_bytes(digits));
        self.length += count;
    }

    #[inline(always)]
    fn written(&self) -> &[u8] {
        &self.room.0[..self.length]
    }
}
