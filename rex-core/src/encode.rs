//! Floats and bytes as text, for templates and JSON.

use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::value::ByteString;
use base64::Engine;
use std::fmt::Write;

/// The price of finding a float's shortest digits.
pub(crate) const FLOAT_GAS: u64 = 2;

/// Appends the shortest digits that read back as `x`, with an exponent only when it is far from 1.
pub(crate) fn write_float(x: f64, out: &mut String) {
    if write_short_float(x, out) {
        return;
    }
    // Writing to a `String` can't fail.
    let _ = match x.abs() {
        0.0 => out.write_char('0'),
        f64::INFINITY => out.write_str(if x < 0.0 { "-∞" } else { "∞" }),
        1e-6..1e21 => write!(out, "{x}"),
        _ => write!(out, "{x:e}"),
    };
}

/// Writes a number that has at most nine digits before its point and six after, as prices and
/// measurements do, and tells whether this is one. No two decimals of 15 digits are the same float, so
/// if these digits read back as `x`, they are its shortest.
fn write_short_float(x: f64, out: &mut String) -> bool {
    const SCALE: u64 = 1_000_000;
    let size = x.abs();
    let scaled = (size * SCALE as f64 + 0.5) as u64;
    if !(1e-6..1e9).contains(&size) || scaled as f64 / SCALE as f64 != size {
        return false;
    }
    if x < 0.0 {
        out.push('-');
    }
    let mut digits = itoa::Buffer::new();
    out.push_str(digits.format(scaled / SCALE));
    // The leading 1 keeps the zeros after the point.
    let fraction = digits.format(SCALE + scaled % SCALE)[1..].trim_end_matches('0');
    if !fraction.is_empty() {
        out.push('.');
        out.push_str(fraction);
    }
    true
}

/// Appends bytes in Base64. It is charged by size, and `out` can't outgrow the memory limit.
pub(crate) fn write_base64(
    heap: &mut Heap,
    bytes: ByteString,
    alphabet: &impl Engine,
    out: &mut String,
) -> Result<(), Fault> {
    heap.reserve(out.len() + bytes.len().div_ceil(3) * 4)?;
    heap.meter.spend_each(bytes.len(), cost::PARSED_BYTE / 2)?;
    alphabet.encode_string(heap.byte_slice(bytes), out);
    Ok(())
}
