//! `multipart/form-data` bodies (RFC 7578), read in place from a body that has fully arrived.

use crate::media_type::parameter;
use memchr::memmem::Finder;
use percent_encoding::percent_decode_str;

const MAX_PART_HEADERS: usize = 16;

pub struct Part<'a> {
    pub field: String,
    /// Present if the part is a file.
    pub file_name: Option<String>,
    pub content_type: Option<String>,
    pub content: &'a [u8],
}

/// The parts that are whole and have a name. One that is cut off or malformed is left out.
pub fn parts<'a>(body: &'a [u8], boundary: &str) -> impl Iterator<Item = Part<'a>> + use<'a> {
    let delimiter = Finder::new(format!("\n--{boundary}").as_bytes()).into_owned();
    let mut rest = match body.strip_prefix(&delimiter.needle()[1..]) {
        Some(rest) => Some(rest),
        None => split_at_delimiter(body, &delimiter).map(|(_preamble, rest)| rest),
    };
    let sections = std::iter::from_fn(move || {
        let unread = rest.filter(|unread| !unread.starts_with(b"--"))?;
        let (section, after) = split_at_delimiter(unread, &delimiter)?;
        rest = Some(after);
        Some(section)
    });
    sections.filter_map(part)
}

/// A line that only starts like the delimiter is content.
fn split_at_delimiter<'a>(bytes: &'a [u8], delimiter: &Finder) -> Option<(&'a [u8], &'a [u8])> {
    delimiter.find_iter(bytes).find_map(|start| {
        let after = &bytes[start + delimiter.needle().len()..];
        matches!(after, [b'-', b'-', ..] | [b'\r' | b'\n' | b' ' | b'\t', ..])
            .then(|| (&bytes[..start], after))
    })
}

/// `section` starts with the end of the delimiter's line.
fn part(section: &[u8]) -> Option<Part<'_>> {
    let section = &section[memchr::memchr(b'\n', section)? + 1..];
    let mut headers = [httparse::EMPTY_HEADER; MAX_PART_HEADERS];
    let httparse::Status::Complete((length, headers)) =
        httparse::parse_headers(section, &mut headers).ok()?
    else {
        return None;
    };
    let header = |name: &str| {
        let found = headers.iter().find(|header| header.name.eq_ignore_ascii_case(name))?;
        Some(String::from_utf8_lossy(found.value).into_owned())
    };
    let disposition = header("content-disposition")?;
    let content = &section[length..];
    Some(Part {
        field: unescape(&parameter(&disposition, "name")?),
        file_name: file_name(&disposition),
        content_type: header("content-type"),
        content: content.strip_suffix(b"\r").unwrap_or(content),
    })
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
