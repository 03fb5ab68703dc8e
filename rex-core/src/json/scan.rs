//! Finds the bytes of a JSON string that need escaping, eight at a time.

const ONES: u64 = u64::from_ne_bytes([1; 8]);

fn is_special(byte: u8) -> bool {
    byte < b' ' || byte == b'"' || byte == b'\\'
}

/// The position of the first special byte of eight.
#[inline(always)]
pub(super) fn first_special(bytes: [u8; 8]) -> Option<usize> {
    let word = u64::from_le_bytes(bytes);
    // Subtracting sets the top bit of each ASCII byte that is below what is subtracted. A borrow can
    // also set it in later bytes, but never in an earlier one.
    let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound));
    // Flipping this bit puts a quote next to the control characters.
    let quotes_and_controls = below(word ^ (ONES * 2), b' ' + 1);
    let backslashes = below(word ^ (ONES * u64::from(b'\\')), 1);
    let found = (quotes_and_controls | backslashes) & !word & (ONES * 0x80);
    (found != 0).then(|| found.trailing_zeros() as usize / 8)
}

/// How many bytes come before the first quote, backslash or control character, or else the length.
#[inline(always)]
pub(super) fn plain_len(bytes: &[u8]) -> usize {
    let Some(last) = bytes.last_chunk() else {
        return bytes.iter().position(|&byte| is_special(byte)).unwrap_or(bytes.len());
    };
    for (index, word) in bytes.as_chunks().0.iter().enumerate() {
        if let Some(at) = first_special(*word) {
            return index * 8 + at;
        }
    }
    first_special(*last).map_or(bytes.len(), |at| bytes.len() - 8 + at)
}
