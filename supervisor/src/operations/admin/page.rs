//! The files of the live page. To add a section, add an entry to `sections.js`.

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The media type and the text of the file at this path.
pub(super) fn file(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page.html")),
        "/page.css" => ("text/css; charset=utf-8", include_str!("page.css")),
        "/page.js" => (SCRIPT, include_str!("page.js")),
        "/parts.js" => (SCRIPT, include_str!("parts.js")),
        "/sections.js" => (SCRIPT, include_str!("sections.js")),
        "/waterfall.js" => (SCRIPT, include_str!("waterfall.js")),
        _ => return None,
    })
}
