//! `multipart/form-data` bodies (RFC 7578), read in place from a body that is in memory. A
//! [`Scanner`] reads one that is not.

mod scanner;

pub use scanner::{PartPlace, Scanner};

use crate::media_type::{essence, parameter};
use memchr::memmem::Finder;
use percent_encoding::percent_decode_str;
use scanner::{MAX_NAME_BYTES, MAX_PARTS};

const MAX_PART_HEADERS: usize = 16;

pub struct Part<'a> {
    pub field: String,
    /// Present if the part is a file.
    pub file_name: Option<String>,
    pub content_type: Option<String>,
    pub content: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormError {
    #[error("the multipart body's content-type names no boundary")]
    NoBoundary,
    #[error("the multipart body is cut off before its closing boundary")]
    CutOff,
    #[error("a part of the multipart body has broken headers, or more than {MAX_PART_HEADERS}")]
    Headers,
    #[error(
        "the multipart body has over {MAX_PARTS} parts, or {MAX_NAME_BYTES} bytes of their names"
    )]
    TooManyParts,
}

pub fn is_form(content_type: &str) -> bool {
    essence(content_type).eq_ignore_ascii_case("multipart/form-data")
}

/// The parts that have a name, up to the first error. A body that is empty, or is of another type,
/// has none.
pub fn parts<'a>(
    body: &'a [u8],
    content_type: &str,
) -> impl Iterator<Item = Result<Part<'a>, FormError>> + use<'a> {
    let (delimiter, has_boundary) = delimiter(content_type);
    // What follows the latest delimiter.
    let mut rest = (is_form(content_type) && !body.is_empty()).then(|| {
        has_boundary.then_some(()).ok_or(FormError::NoBoundary)?;
        match body.strip_prefix(&delimiter.needle()[1..]) {
            Some(rest) => Ok(rest),
            None => split_at_delimiter(body, &delimiter).map(|(_preamble, rest)| rest),
        }
    });
    let sections = std::iter::from_fn(move || {
        let unread = rest.take().filter(|unread| !matches!(unread, Ok([b'-', b'-', ..])))?;
        Some(unread.and_then(|unread| {
            let (section, after) = split_at_delimiter(unread, &delimiter)?;
            let part = part(section)?.map(|(part, _)| part);
            rest = Some(Ok(after));
            Ok(part)
        }))
    });
    sections.filter_map(Result::transpose)
}

/// What stands between parts, and whether the type names a boundary at all.
fn delimiter(content_type: &str) -> (Finder<'static>, bool) {
    let boundary = parameter(content_type, "boundary");
    let delimiter = format!("\n--{}", boundary.as_deref().unwrap_or_default());
    (Finder::new(delimiter.as_bytes()).into_owned(), boundary.is_some())
}

/// A line that only starts like the delimiter is content.
fn split_at_delimiter<'a>(
    bytes: &'a [u8],
    delimiter: &Finder,
) -> Result<(&'a [u8], &'a [u8]), FormError> {
    let halves = delimiter.find_iter(bytes).find_map(|start| {
        let after = &bytes[start + delimiter.needle().len()..];
        matches!(after, [b'-', b'-', ..] | [b'\r' | b'\n' | b' ' | b'\t', ..])
            .then(|| (&bytes[..=start], after))
    });
    halves.ok_or(FormError::CutOff)
}

/// `section` starts with the end of one delimiter's line, and ends with the line break before the
/// next. Gives the part and where its content starts, or `None` for a part with no name.
fn part(section: &[u8]) -> Result<Option<(Part<'_>, usize)>, FormError> {
    // Some clients send a form with no fields as one empty part.
    if section.trim_ascii().is_empty() {
        return Ok(None);
    }
    let first_line = memchr::memchr(b'\n', section).ok_or(FormError::Headers)? + 1;
    let section = &section[first_line..];
    let mut headers = [httparse::EMPTY_HEADER; MAX_PART_HEADERS];
    let Ok(httparse::Status::Complete((length, headers))) =
        httparse::parse_headers(section, &mut headers)
    else {
        return Err(FormError::Headers);
    };
    let header = |name: &str| {
        let found = headers.iter().find(|header| header.name.eq_ignore_ascii_case(name))?;
        Some(String::from_utf8_lossy(found.value).into_owned())
    };
    let disposition = header("content-disposition").unwrap_or_default();
    let content = section[length..].strip_suffix(b"\n").unwrap_or_default();
    let part = parameter(&disposition, "name").map(|name| Part {
        field: unescape(&name),
        file_name: file_name(&disposition),
        content_type: header("content-type"),
        content: content.strip_suffix(b"\r").unwrap_or(content),
    });
    Ok(part.map(|part| (part, first_line + length)))
}

fn file_name(disposition: &str) -> Option<String> {
    let extended = parameter(disposition, "filename*").and_then(|value| {
        let encoded = value.splitn(3, '\'').nth(2)?;
        Some(percent_decode_str(encoded).decode_utf8_lossy().into_owned())
    });
    extended.or_else(|| Some(unescape(&parameter(disposition, "filename")?)))
}

/// A body with these parts. `boundary` is in none of them.
pub fn write<'a>(parts: impl Iterator<Item = Part<'a>>, boundary: &str) -> Vec<u8> {
    let mut body = Vec::new();
    for part in parts {
        let mut head = format!(
            "--{boundary}\r\ncontent-disposition: form-data; name=\"{}\"",
            escape(&part.field)
        );
        if let Some(name) = &part.file_name {
            head.extend(["; filename=\"", &escape(name), "\""]);
        }
        if let Some(content_type) = &part.content_type {
            head.extend(["\r\ncontent-type: ", &content_type.replace(['\r', '\n'], " ")]);
        }
        body.extend([head.as_bytes(), b"\r\n\r\n", part.content, b"\r\n"].concat());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    body
}

fn escape(name: &str) -> String {
    name.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A")
}

/// Browsers escape these three characters in names, and no others.
fn unescape(name: &str) -> String {
    name.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n")
}
