//! The values that most JSON is made of, read with no call and no allocation.

use super::number::{FLOAT_DIGITS, INTEGER_DIGITS, POWERS_OF_TEN};
use super::scan::first_special;
use super::window::Window;
use crate::heap::SMALL_BUFFER;
use crate::value::Value;

/// How many bytes must be left where a value starts.
pub(super) const AHEAD: usize = 32;

/// Reads the value at an offset into `to`, and gives where it ends. `ahead` is what `bytes` has there. It
/// takes only words, short numbers and short strings, each spelled as the writer would spell it.
#[inline(always)]
pub(super) fn read_scalar(
    bytes: &[u8],
    at: usize,
    ahead: &[u8; AHEAD],
    window: &Window,
    to: &mut Value,
) -> Option<usize> {
    if ahead[0] == b'"' {
        let end = at + closing_quote(bytes, at, ahead)?;
        *to = Value::Str(window.string(at + 1, end)?);
        return Some(end + 1);
    }
    if ahead[0].is_ascii_digit() {
        return read_short_number(ahead, to).map(|len| at + len);
    }
    let word = u32::from_ne_bytes(*ahead.first_chunk()?);
    let is = |known: &[u8; 4]| word == u32::from_ne_bytes(*known);
    if is(b"true") {
        *to = Value::Bool(true);
    } else if is(b"null") {
        *to = Value::Null;
    } else if is(b"fals") && ahead[4] == b'e' {
        *to = Value::Bool(false);
        return Some(at + 5);
    } else {
        return None;
    }
    Some(at + 4)
}

/// How far from its opening quote a short string without escapes has its closing one.
#[inline(always)]
fn closing_quote(bytes: &[u8], at: usize, ahead: &[u8; AHEAD]) -> Option<usize> {
    let mut len = 1;
    for word in ahead[1..].as_chunks().0 {
        if let Some(plain) = first_special(*word) {
            return (ahead[len + plain] == b'"').then_some(len + plain);
        }
        len += word.len();
    }
    while len <= SMALL_BUFFER {
        let word = bytes.get(at + len..)?.first_chunk()?;
        if let Some(plain) = first_special(*word) {
            return (word[plain] == b'"').then_some(len + plain);
        }
        len += word.len();
    }
    None
}

/// Gives its length. It reads a digit at a time: with eight at once, the next field would wait for
/// their count, where a branch lets the processor go on.
#[inline(always)]
fn read_short_number(ahead: &[u8; AHEAD], to: &mut Value) -> Option<usize> {
    let digit_at =
        |at: usize| Some(u64::from(ahead[at]).wrapping_sub(b'0'.into())).filter(|&it| it < 10);
    let (mut digits, mut whole) = (digit_at(0)?, 1);
    if digits != 0 {
        while whole < INTEGER_DIGITS
            && let Some(digit) = digit_at(whole)
        {
            (digits, whole) = (digits * 10 + digit, whole + 1);
        }
    }
    if matches!(ahead[whole], b',' | b'}' | b']' | ..=b' ') {
        *to = Value::Int(digits as i64);
        return Some(whole);
    }
    let mut len = whole + 1;
    while len <= FLOAT_DIGITS
        && let Some(digit) = digit_at(len)
    {
        (digits, len) = (digits.wrapping_mul(10).wrapping_add(digit), len + 1);
    }
    // As in `read_number`, only the quotient is rounded.
    let number = digits as i64 as f64 / POWERS_OF_TEN.get(len - whole - 1)?;
    let is_usual = ahead[whole] == b'.'
        && matches!(ahead[len - 1], b'1'..=b'9')
        && !matches!(ahead[len], b'0'..=b'9' | b'e' | b'E')
        && number >= 1e-6;
    is_usual.then(|| *to = Value::Float(number)).map(|()| len)
}
