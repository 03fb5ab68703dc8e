//! Headers whose value is a comma-separated list, such as `accept-encoding` and `connection`.

use hyper::header::{HeaderMap, HeaderName};

/// The items on all of the header's lines, trimmed. A line that is not ASCII is left out.
pub fn list_items<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a str> + use<'a> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim).filter(|item| !item.is_empty())
}
