//! A parameter or a cell, and its encoding.
//!
//! Values lie one after another in a buffer, so a page of rows takes one allocation on its way to a
//! script, and pieces of a statement join by copying. The encoding is stored in jobs' journals.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Number(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
    /// The text of a JSON value.
    Json(&'a str),
}

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INTEGER: u8 = 3;
const NUMBER: u8 = 4;
const TEXT: u8 = 5;
const BYTES: u8 = 6;
const JSON: u8 = 7;

impl<'a> Value<'a> {
    /// It must be under 4 GiB.
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        let mut word = |tag: u8, word: [u8; 8]| {
            out.push(tag);
            out.extend(word);
        };
        match self {
            Self::Integer(integer) => word(INTEGER, integer.to_le_bytes()),
            Self::Number(number) => word(NUMBER, number.to_le_bytes()),
            Self::Null => out.push(NULL),
            Self::Boolean(is_true) => out.push(if is_true { TRUE } else { FALSE }),
            Self::Text(text) => encode_sized(TEXT, text.as_bytes(), out),
            Self::Bytes(bytes) => encode_sized(BYTES, bytes, out),
            Self::Json(text) => encode_sized(JSON, text.as_bytes(), out),
        }
    }

    /// Takes one off the front of `input`. `None` if that is empty or malformed.
    pub(crate) fn decode(input: &mut &'a [u8]) -> Option<Self> {
        Some(match *input.split_off_first()? {
            NULL => Self::Null,
            FALSE => Self::Boolean(false),
            TRUE => Self::Boolean(true),
            INTEGER => Self::Integer(i64::from_le_bytes(take(input)?)),
            NUMBER => Self::Number(f64::from_le_bytes(take(input)?)),
            TEXT => Self::Text(decode_text(input)?),
            BYTES => Self::Bytes(decode_sized(input)?),
            JSON => Self::Json(decode_text(input)?),
            _ => return None,
        })
    }
}

pub(crate) fn encode_sized(tag: u8, bytes: &[u8], out: &mut Vec<u8>) {
    out.push(tag);
    out.extend((bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

pub(crate) fn decode_text<'a>(input: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(decode_sized(input)?).ok()
}

fn decode_sized<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(take(input)?) as usize;
    input.split_off(..length)
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}
