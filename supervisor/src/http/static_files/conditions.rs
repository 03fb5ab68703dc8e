//! Conditional and range requests, as RFC 9110 has them in sections 13 and 14.

use crate::http::headers::set;
use httpdate::HttpDate;
use hyper::StatusCode;
use hyper::header::{
    CONTENT_RANGE, HeaderMap, HeaderName, HeaderValue, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    IF_RANGE, IF_UNMODIFIED_SINCE, RANGE,
};
use rex_engine::failure::{ErrorCode, Failure};
use std::ops::Range;

pub(in crate::http) struct Validators<'a> {
    pub(in crate::http) etag: Option<&'a HeaderValue>,
    pub(in crate::http) last_modified: Option<&'a HeaderValue>,
    /// False if an earlier content is known to have had the same date.
    pub(in crate::http) date_is_unique: bool,
    pub(in crate::http) length: u64,
}

/// What a request's conditions and range select of a file.
#[derive(Debug, PartialEq)]
pub(in crate::http) enum Selection {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

impl Selection {
    /// The status, which is `whole` for all of the file, and the bytes to send. Sets `content-range`.
    pub(in crate::http) fn into_answer(
        self,
        whole: StatusCode,
        length: u64,
        headers: &mut HeaderMap,
    ) -> Result<(StatusCode, Range<u64>), Failure> {
        match self {
            Self::Whole => Ok((whole, 0..length)),
            Self::NotModified => Ok((StatusCode::NOT_MODIFIED, 0..0)),
            Self::Part(range) => {
                set(
                    headers,
                    CONTENT_RANGE,
                    format!("bytes {}-{}/{length}", range.start, range.end - 1),
                );
                Ok((StatusCode::PARTIAL_CONTENT, range))
            }
            Self::Unsatisfiable => {
                set(headers, CONTENT_RANGE, format!("bytes */{length}"));
                Err(ErrorCode::RangeNotSatisfiable.because("the range is past the file's end"))
            }
            Self::PreconditionFailed => {
                Err(ErrorCode::PreconditionFailed.because("the file has changed"))
            }
        }
    }
}

impl Validators<'_> {
    /// `takes_ranges` is false for HEAD, for which ranges are not defined.
    pub(in crate::http) fn select(&self, request: &HeaderMap, takes_ranges: bool) -> Selection {
        // Most requests have none of these, and one pass finds that out.
        if !request.keys().any(|name| name == RANGE || name.as_str().starts_with("if-")) {
            return Selection::Whole;
        }
        let text = |name| request.get(name).and_then(|value| value.to_str().ok());
        let date = |name| text(name)?.parse::<HttpDate>().ok();
        let modified = self.last_modified.and_then(|it| it.to_str().ok()?.parse::<HttpDate>().ok());
        // Only the very same date will do, since a rollback gives a file an older one.
        let has_date = |name| self.date_is_unique && modified.is_some() && date(name) == modified;

        let unmodified_since = || Some(modified? <= date(IF_UNMODIFIED_SINCE)?);
        if self.listed(request, IF_MATCH, false).or_else(unmodified_since) == Some(false) {
            return Selection::PreconditionFailed;
        }
        if self.listed(request, IF_NONE_MATCH, true).unwrap_or_else(|| has_date(IF_MODIFIED_SINCE))
        {
            return Selection::NotModified;
        }
        let same_file = |tag: &HeaderValue| Some(tag) == self.etag || has_date(IF_RANGE);
        let asked =
            text(RANGE).filter(|_| takes_ranges && request.get(IF_RANGE).is_none_or(same_file));
        match asked.and_then(|asked| single_range(asked, self.length)) {
            None => Selection::Whole,
            Some(range) if range.is_empty() => Selection::Unsatisfiable,
            Some(range) => Selection::Part(range),
        }
    }

    /// Whether the header lists this file's tag. `None` without the header.
    fn listed(&self, request: &HeaderMap, name: HeaderName, allow_weak: bool) -> Option<bool> {
        let lines = request.get_all(name);
        lines.iter().next()?;
        let tags = lines.iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        let ours = self.etag.map(HeaderValue::as_bytes);
        Some(tags.map(<[u8]>::trim_ascii).any(|tag| match allow_weak {
            _ if tag == b"*" => true,
            true => Some(opaque(tag)) == ours.map(opaque),
            false => Some(tag) == ours && opaque(tag) == tag,
        }))
    }
}

fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

/// `None` for a header to ignore: malformed, in another unit, or with several ranges.
fn single_range(header: &str, length: u64) -> Option<Range<u64>> {
    let (unit, span) = header.split_once('=')?;
    let (first, last) =
        span.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", suffix) => Some(length.saturating_sub(number(suffix)?)..length),
        (first, "") => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Selection::*;
    use super::*;

    const BEFORE: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
    const MODIFIED: &str = "Sun, 02 Jan 2000 00:00:00 GMT";

    fn select(headers: &[(&str, &str)]) -> Selection {
        let request =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let etag = HeaderValue::from_static("\"a\"");
        let modified = HeaderValue::from_static(MODIFIED);
        Validators {
            etag: Some(&etag),
            last_modified: Some(&modified),
            date_is_unique: true,
            length: 10,
        }
        .select(&request.collect(), true)
    }

    #[test]
    fn tags_outrank_dates() {
        assert_eq!(select(&[("if-none-match", "\"x\", W/\"a\"")]), NotModified);
        assert_eq!(select(&[("if-none-match", "*")]), NotModified);
        assert_eq!(select(&[("if-none-match", "\"x\""), ("if-modified-since", MODIFIED)]), Whole);
        assert_eq!(select(&[("if-modified-since", MODIFIED)]), NotModified);
        assert_eq!(select(&[("if-modified-since", BEFORE)]), Whole);
        assert_eq!(select(&[("if-modified-since", "yesterday")]), Whole);
        assert_eq!(select(&[("if-match", "W/\"a\"")]), PreconditionFailed);
        assert_eq!(select(&[("if-match", "\"a\""), ("if-unmodified-since", BEFORE)]), Whole);
        assert_eq!(select(&[("if-unmodified-since", BEFORE)]), PreconditionFailed);
    }

    #[test]
    fn one_well_formed_range_is_honoured() {
        for (range, expected) in [
            ("bytes=2-4", Part(2..5)),
            ("bytes=-3", Part(7..10)),
            ("bytes=-30", Part(0..10)),
            ("bytes=8-99999999999999999999999", Part(8..10)),
            ("bytes=10-", Unsatisfiable),
            ("bytes=-0", Unsatisfiable),
            ("bytes=4-2", Whole),
            ("bytes=0-1,4-5", Whole),
            ("bytes=+1-2", Whole),
            ("lines=1-2", Whole),
        ] {
            assert_eq!(select(&[("range", range)]), expected, "{range}");
        }
    }

    #[test]
    fn range_of_a_changed_file_gets_all_of_it() {
        for (known, expected) in
            [("\"a\"", Part(0..1)), (MODIFIED, Part(0..1)), ("\"x\"", Whole), (BEFORE, Whole)]
        {
            assert_eq!(select(&[("range", "bytes=0-0"), ("if-range", known)]), expected, "{known}");
        }
    }
}
