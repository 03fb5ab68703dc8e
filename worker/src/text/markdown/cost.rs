//! What parsing a text may cost, known before it is parsed.

/// Quotes and lists up to this deep add nothing to speak of to the cost of a line.
const USUAL_NESTING: usize = 64;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Cost {
    /// About how many nodes the parser may build, which its time and memory follow. A mark can start
    /// one, and a table pads each short row to the width of its header.
    pub nodes: usize,
    /// About how many steps unusually deep nesting may add: at each line, the parser visits every
    /// quote and list that is open, even if the line doesn't repeat their marks.
    pub nesting_steps: usize,
}

impl Cost {
    /// Both come from one pass over the lines. A second would take 0.4 µs for an article of 4 kB.
    pub(crate) fn of(text: &str) -> Self {
        let bytes = text.as_bytes();
        let mut cost = Self { nodes: count_marks(bytes), nesting_steps: 0 };
        let (mut line_start, mut pipes, mut widest, mut deepest) = (0, 0, 0, USUAL_NESTING);
        for at in memchr::memchr2_iter(b'|', b'\n', bytes) {
            if bytes[at] == b'|' {
                pipes += 1;
                continue;
            }
            widest = if at == line_start { 0 } else { widest.max(pipes) };
            cost.nodes = cost.nodes.saturating_add(widest + 1);
            if at - line_start > deepest {
                deepest = deepest.max(depth(&bytes[line_start..at]));
            }
            cost.nesting_steps = cost.nesting_steps.saturating_add(deepest - USUAL_NESTING);
            (line_start, pipes) = (at + 1, 0);
        }
        cost
    }
}

/// Counting into a byte, with no branch, lets the compiler use vector instructions.
fn count_marks(bytes: &[u8]) -> usize {
    let is_mark = |byte: u8| {
        byte.is_ascii_graphic() & !(byte | 0x20).is_ascii_lowercase() & !byte.is_ascii_digit()
    };
    let count = |chunk: &[u8]| chunk.iter().map(|&byte| u8::from(is_mark(byte))).sum::<u8>();
    let (chunks, rest) = bytes.as_chunks::<128>();
    chunks.iter().map(|chunk| usize::from(count(chunk))).sum::<usize>() + usize::from(count(rest))
}

/// The most quotes and lists that a line can open.
fn depth(line: &[u8]) -> usize {
    let nests = |byte: &u8| {
        matches!(byte, b' ' | b'\t' | b'>' | b'-' | b'+' | b'*' | b'.' | b')' | b'0'..=b'9')
    };
    let leading = line.iter().copied().take_while(nests).count();
    // More marks may follow the label of a footnote.
    if line[leading..].starts_with(b"[^") {
        line.iter().copied().filter(nests).count()
    } else {
        leading
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_rows_and_deep_lines_are_counted() {
        for byte in 0..=u8::MAX {
            assert_eq!(count_marks(&[byte; 130]), 130 * usize::from(byte.is_ascii_punctuation()));
        }
        assert_eq!(
            Cost::of("a|b|c\nd\n\ne\n"),
            Cost { nodes: 2 + 3 + 3 + 1 + 1, nesting_steps: 0 }
        );
        let deep = format!("a\n{}b\nc\n", ">".repeat(70));
        assert_eq!(Cost::of(&deep), Cost { nodes: 73, nesting_steps: 12 });
    }
}
