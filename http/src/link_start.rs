//! Reads the start of a link as a browser reads it in a page, to tell whether it is unsafe.

use crate::url::{self, UNSAFE_SCHEMES};

/// Enough for the longest start that [`url::is_unsafe_source`] looks for.
const KEPT_BYTES: usize = 16;
/// The named character references that can be in an unsafe scheme, and what each stands for.
const NAMED_REFERENCES: [(&[u8], u8); 3] =
    [(b"colon;", b':'), (b"Tab;", b'\t'), (b"NewLine;", b'\n')];

/// The value of an attribute that holds a link, as far as it has been read.
#[derive(Clone, Copy)]
pub struct LinkStart {
    /// Whether the page embeds the target, which may then be a plain picture.
    is_source: bool,
    /// The first visible characters, in lower case.
    visible: [u8; KEPT_BYTES],
    length: usize,
    reference: Reference,
}

/// How much of a character reference, such as `&#58;`, has been read.
#[derive(Clone, Copy)]
enum Reference {
    None,
    Ampersand,
    Named { rest: &'static [u8], meaning: u8 },
    Number { radix: u32, code: Option<u32> },
}

impl LinkStart {
    /// Gives nothing for an attribute that holds no link.
    pub fn of_attribute(name: &str) -> Option<Self> {
        let is = |own: &str| name.eq_ignore_ascii_case(own);
        ["src", "href", "xlink:href", "action", "formaction"].into_iter().any(is).then(|| Self {
            is_source: is("src"),
            visible: [0; KEPT_BYTES],
            length: 0,
            reference: Reference::None,
        })
    }

    /// Reads the next piece of the page, and gives how many of its bytes it had to look at.
    pub fn read(&mut self, piece: &str) -> usize {
        for (at, byte) in piece.bytes().enumerate() {
            if self.length == KEPT_BYTES {
                return at;
            }
            self.reference = self.after(byte);
        }
        piece.len()
    }

    pub fn is_unsafe(&self) -> bool {
        let visible = str::from_utf8(&self.visible[..self.length]).unwrap_or_default();
        if self.is_source { url::is_unsafe_source(visible) } else { url::is_unsafe_link(visible) }
    }

    /// Whether it has no scheme yet, and what follows could give it an unsafe one.
    pub fn is_undecided(&self) -> bool {
        let visible = &self.visible[..self.length];
        !visible.ends_with(b":")
            && UNSAFE_SCHEMES.iter().any(|scheme| scheme.as_bytes().starts_with(visible))
    }

    fn after(&mut self, byte: u8) -> Reference {
        match (self.reference, byte) {
            (Reference::None, b'&') => Reference::Ampersand,
            (Reference::None, _) => self.add(byte),
            (Reference::Ampersand, b'#') => Reference::Number { radix: 10, code: None },
            (Reference::Ampersand, _) => {
                match NAMED_REFERENCES.iter().find(|(name, _)| name[0] == byte) {
                    Some(&(name, meaning)) => Reference::Named { rest: &name[1..], meaning },
                    None => self.add(b'&'),
                }
            }
            (Reference::Named { rest: b";", meaning }, b';') => self.add(meaning),
            (Reference::Named { rest: [next, rest @ ..], meaning }, _) if *next == byte => {
                Reference::Named { rest, meaning }
            }
            (Reference::Named { .. }, _) => self.add(b'&'),
            (Reference::Number { radix: 10, code: None }, b'x' | b'X') => {
                Reference::Number { radix: 16, code: None }
            }
            (Reference::Number { radix, code }, _) => {
                match (char::from(byte).to_digit(radix), code) {
                    (Some(digit), _) => {
                        let code = code.unwrap_or(0).saturating_mul(radix).saturating_add(digit);
                        Reference::Number { radix, code: Some(code) }
                    }
                    (None, None) => self.add(b'&'),
                    // The `;` after a number may be left out.
                    (None, Some(code)) => {
                        self.reference = self.add(u8::try_from(code).unwrap_or(u8::MAX));
                        if byte == b';' { Reference::None } else { self.after(byte) }
                    }
                }
            }
        }
    }

    /// Adds a character, which ends any reference.
    fn add(&mut self, byte: u8) -> Reference {
        if byte.is_ascii_graphic() && self.length < KEPT_BYTES {
            self.visible[self.length] = byte.to_ascii_lowercase();
            self.length += 1;
        }
        Reference::None
    }
}

/// Whether `value`, which is escaped and follows `page`, could be part of an unsafe scheme. It rules
/// out most values by their first character, without asking where in the page they are.
pub fn may_spell_scheme(page: &[u8], value: &[u8]) -> bool {
    if may_end_in_reference(page) {
        return !value.is_empty();
    }
    let (mut piece, mut length) = ([0; KEPT_BYTES], 0);
    for byte in value.iter().filter(|byte| byte.is_ascii_graphic()).map(u8::to_ascii_lowercase) {
        if !IS_IN_A_SCHEME[usize::from(byte)] || length == KEPT_BYTES {
            return false;
        }
        piece[length] = byte;
        length += 1;
        if byte == b':' {
            break;
        }
    }
    let has_piece =
        |scheme: &&str| scheme.as_bytes().windows(length).any(|own| *own == piece[..length]);
    length > 0 && UNSAFE_SCHEMES.iter().any(has_piece)
}

static IS_IN_A_SCHEME: [bool; 256] = {
    let (mut table, mut schemes) = ([false; 256], UNSAFE_SCHEMES.as_slice());
    while let [scheme, others @ ..] = schemes {
        let mut bytes = scheme.as_bytes();
        while let [byte, rest @ ..] = bytes {
            table[*byte as usize] = true;
            bytes = rest;
        }
        schemes = others;
    }
    table
};

/// A number may have any count of leading zeros, so a long word is taken for a reference too.
fn may_end_in_reference(page: &[u8]) -> bool {
    let mut last = page.iter().rev().take(KEPT_BYTES);
    match last.find(|&&byte| !byte.is_ascii_alphanumeric() && byte != b'#') {
        Some(&byte) => byte == b'&',
        None => page.len() > KEPT_BYTES,
    }
}
