//! What parsing a text may cost, known before it is parsed.

/// Quotes and lists up to this deep add nothing to speak of to the cost of a line.
const USUAL_NESTING: usize = 64;

/// About how many nodes the parser may build, which its time and memory follow. A mark can start
/// one, and a table pads each short row to the width of its header.
pub(crate) fn node_estimate(text: &str) -> usize {
    let bytes = text.as_bytes();
    // Counting into a byte lets the compiler use vector instructions.
    let marks = |chunk: &[u8]| chunk.iter().map(|b| u8::from(b.is_ascii_punctuation())).sum::<u8>();
    let mut nodes: usize = bytes.chunks(128).map(|chunk| usize::from(marks(chunk))).sum();
    let (mut line_start, mut pipes, mut widest) = (0, 0, 0);
    for at in memchr::memchr2_iter(b'|', b'\n', bytes) {
        if bytes[at] == b'|' {
            pipes += 1;
        } else {
            widest = if at == line_start { 0 } else { widest.max(pipes) };
            nodes = nodes.saturating_add(widest + 1);
            line_start = at + 1;
            pipes = 0;
        }
    }
    nodes
}

/// About how many steps unusually deep nesting may add: at each line, the parser visits every quote
/// and list that is open, even if the line doesn't repeat their marks.
pub(crate) fn nesting_estimate(text: &str) -> usize {
    let nests = |byte: &u8| {
        matches!(byte, b' ' | b'\t' | b'>' | b'-' | b'+' | b'*' | b'.' | b')' | b'0'..=b'9')
    };
    let (mut deepest, mut steps, mut line_start) = (USUAL_NESTING, 0usize, 0);
    for line_end in memchr::memchr_iter(b'\n', text.as_bytes()) {
        let line = &text.as_bytes()[line_start..line_end];
        let mut depth = line.iter().copied().take_while(nests).count();
        // More marks may follow the label of a footnote.
        if line[depth..].starts_with(b"[^") {
            depth = line.iter().copied().filter(nests).count();
        }
        deepest = deepest.max(depth);
        steps = steps.saturating_add(deepest - USUAL_NESTING);
        line_start = line_end + 1;
    }
    steps
}
