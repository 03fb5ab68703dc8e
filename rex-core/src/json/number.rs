//! JSON's numbers.

/// This many digits always fit in an integer.
pub(super) const INTEGER_DIGITS: usize = 18;
/// This many digits, and the power of ten that scales them, are exact as floats. Their quotient is
/// then the nearest float to the number.
pub(super) const FLOAT_DIGITS: usize = 15;
pub(super) const POWERS_OF_TEN: [f64; FLOAT_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

#[derive(Clone, Copy)]
pub(super) enum Number {
    Int(i64),
    Float(f64),
}

/// Whether a number that was read from `text` is sure to be written as that text.
#[inline(always)]
pub(super) fn is_written_as(number: Number, text: &[u8]) -> bool {
    match number {
        Number::Int(_) => text != b"-0",
        // No two decimals this short are the same float, so these digits are its shortest.
        Number::Float(float) => {
            text.len() <= FLOAT_DIGITS + 1
                && float.abs() >= 1e-6
                && text.last() != Some(&b'0')
                && !text.iter().any(|byte| matches!(byte, b'e' | b'E'))
        }
    }
}

/// Adds the digits at `from` to `sum`, which may wrap, and gives where they end if there are any.
#[inline(always)]
fn read_digits(bytes: &[u8], from: usize, sum: &mut i64) -> Option<usize> {
    let mut end = from;
    while let Some(&digit @ b'0'..=b'9') = bytes.get(end) {
        *sum = sum.wrapping_mul(10).wrapping_add((digit - b'0').into());
        end += 1;
    }
    (end > from).then_some(end)
}

/// The number at an offset, and where it ends. An integer that is too large for 64 bits is a float.
#[inline(always)]
pub(super) fn read_number(text: &str, start: usize) -> Option<(Number, usize)> {
    let bytes = text.as_bytes();
    let is_negative = bytes.get(start) == Some(&b'-');
    let first = start + usize::from(is_negative);
    let mut digits = 0;
    let whole = if bytes.get(first) == Some(&b'0') {
        first + 1
    } else {
        read_digits(bytes, first, &mut digits)?
    };
    let mut end = whole;
    if bytes.get(end) == Some(&b'.') {
        end = read_digits(bytes, end + 1, &mut digits)?;
    }
    if let Some(b'e' | b'E') = bytes.get(end) {
        let has_sign = matches!(bytes.get(end + 1), Some(b'+' | b'-'));
        end = read_digits(bytes, end + 1 + usize::from(has_sign), &mut 0)?;
    } else if end == whole && end - first <= INTEGER_DIGITS {
        return Some((Number::Int(if is_negative { -digits } else { digits }), end));
    } else if end > whole && end - first - 1 <= FLOAT_DIGITS {
        let size = digits as f64 / POWERS_OF_TEN[end - whole - 1];
        return Some((Number::Float(if is_negative { -size } else { size }), end));
    }
    Some((long_number(&text[start..end], end == whole)?, end))
}

#[inline(never)]
fn long_number(text: &str, is_whole: bool) -> Option<Number> {
    let integer = if is_whole { text.parse().ok().map(Number::Int) } else { None };
    integer.or_else(|| text.parse().ok().map(Number::Float))
}
