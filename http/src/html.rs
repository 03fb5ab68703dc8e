//! Escaping for element content and quoted attributes.

/// The most bytes that escaping makes of one.
pub const MAX_GROWTH: usize = "&quot;".len();

const fn entity(byte: u8) -> Option<&'static str> {
    match byte {
        b'&' => Some("&amp;"),
        b'<' => Some("&lt;"),
        b'>' => Some("&gt;"),
        b'"' => Some("&quot;"),
        b'\'' => Some("&#x27;"),
        _ => None,
    }
}

pub fn escaped_len(text: &str) -> usize {
    text.bytes().map(|byte| entity(byte).map_or(1, str::len)).sum()
}

pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    escape_into(&mut escaped, text);
    escaped
}

pub fn escape_into(out: &mut String, mut text: &str) {
    const NEEDS_ESCAPE: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < table.len() {
            table[byte] = entity(byte as u8).is_some();
            byte += 1;
        }
        table
    };
    while let Some(at) = text.bytes().position(|byte| NEEDS_ESCAPE[usize::from(byte)]) {
        if at > 0 {
            out.push_str(&text[..at]);
        }
        // Each arm copies a known length, which takes no call.
        match text.as_bytes()[at] {
            b'&' => push_entity::<b'&'>(out),
            b'<' => push_entity::<b'<'>(out),
            b'>' => push_entity::<b'>'>(out),
            b'"' => push_entity::<b'"'>(out),
            _ => push_entity::<b'\''>(out),
        }
        text = &text[at + 1..];
    }
    if !text.is_empty() {
        out.push_str(text);
    }
}

#[inline(always)]
fn push_entity<const BYTE: u8>(out: &mut String) {
    out.push_str(entity(BYTE).unwrap_or_default());
}
