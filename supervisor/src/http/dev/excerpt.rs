//! An excerpt of source as HTML, with the span that its carets point at marked.

use rex_http::html::escape;
use std::ops::Range;

pub(super) fn to_html(excerpt: &str) -> String {
    let mut html = String::new();
    let mut lines = excerpt.lines().peekable();
    while let Some(line) = lines.next() {
        match lines.peek().and_then(|next| caret_columns(next)) {
            Some(columns) => html += &with_mark(line, columns),
            None => html += &escape(line),
        }
        html.push('\n');
    }
    html
}

/// Where the carets are, if the line has nothing else but its margin. That is ASCII.
fn caret_columns(line: &str) -> Option<Range<usize>> {
    let margin = line.trim_end_matches('^');
    let is_margin = margin.bytes().all(|byte| b" \t|".contains(&byte));
    (is_margin && margin.len() < line.len()).then_some(margin.len()..line.len())
}

fn with_mark(line: &str, columns: Range<usize>) -> String {
    let offset = |column| line.char_indices().nth(column).map_or(line.len(), |(offset, _)| offset);
    let (start, end) = (offset(columns.start), offset(columns.end));
    let [before, marked, after] = [&line[..start], &line[start..end], &line[end..]].map(escape);
    format!("{before}<mark>{marked}</mark>{after}")
}
