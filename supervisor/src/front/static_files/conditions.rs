//! Conditional and range requests, as RFC 9110 has them in sections 13 and 14.

use httpdate::HttpDate;
use hyper::header::{
    HeaderMap, HeaderName, HeaderValue, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, RANGE,
};
use std::ops::Range;

pub(super) struct Validators<'a> {
    pub(super) etag: &'a HeaderValue,
    pub(super) modified: HttpDate,
    pub(super) length: u64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

impl Validators<'_> {
    /// `takes_ranges` is false for HEAD, for which ranges are not defined.
    pub(super) fn judge(&self, request: &HeaderMap, takes_ranges: bool) -> Verdict {
        // Most requests have none of these, and one pass finds that out.
        if !request.keys().any(|name| name == RANGE || name.as_str().starts_with("if-")) {
            return Verdict::Whole;
        }
        let text = |name| request.get(name).and_then(|value| value.to_str().ok());
        let date = |name| text(name)?.parse::<HttpDate>().ok();
        let unchanged_since = |name| date(name).map(|date| self.modified <= date);
        if self.listed(request, IF_MATCH, false).or(unchanged_since(IF_UNMODIFIED_SINCE))
            == Some(false)
        {
            return Verdict::PreconditionFailed;
        }
        if self.listed(request, IF_NONE_MATCH, true).or(unchanged_since(IF_MODIFIED_SINCE))
            == Some(true)
        {
            return Verdict::NotModified;
        }
        let same_file =
            |tag: &HeaderValue| tag == self.etag || date(IF_RANGE) == Some(self.modified);
        let asked =
            text(RANGE).filter(|_| takes_ranges && request.get(IF_RANGE).is_none_or(same_file));
        match asked.and_then(|asked| single_range(asked, self.length)) {
            None => Verdict::Whole,
            Some(range) if range.is_empty() => Verdict::Unsatisfiable,
            Some(range) => Verdict::Part(range),
        }
    }

    /// Whether the header lists this file's tag. `None` without the header.
    fn listed(&self, request: &HeaderMap, name: HeaderName, weak_will_do: bool) -> Option<bool> {
        let lines = request.get_all(name);
        lines.iter().next()?;
        let tags = lines.iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        let ours = self.etag.as_bytes();
        Some(tags.map(<[u8]>::trim_ascii).any(|tag| match weak_will_do {
            _ if tag == b"*" => true,
            true => opaque(tag) == opaque(ours),
            false => tag == ours && opaque(tag) == tag,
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
    use super::Verdict::*;
    use super::*;

    const BEFORE: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
    const MODIFIED: &str = "Sun, 02 Jan 2000 00:00:00 GMT";

    fn judge(headers: &[(&str, &str)]) -> Verdict {
        let request =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let etag = HeaderValue::from_static("\"a\"");
        Validators { etag: &etag, modified: MODIFIED.parse().unwrap(), length: 10 }
            .judge(&request.collect(), true)
    }

    #[test]
    fn tags_outrank_dates() {
        assert_eq!(judge(&[("if-none-match", "\"x\", W/\"a\"")]), NotModified);
        assert_eq!(judge(&[("if-none-match", "*")]), NotModified);
        assert_eq!(judge(&[("if-none-match", "\"x\""), ("if-modified-since", MODIFIED)]), Whole);
        assert_eq!(judge(&[("if-modified-since", MODIFIED)]), NotModified);
        assert_eq!(judge(&[("if-modified-since", BEFORE)]), Whole);
        assert_eq!(judge(&[("if-modified-since", "yesterday")]), Whole);
        assert_eq!(judge(&[("if-match", "W/\"a\"")]), PreconditionFailed);
        assert_eq!(judge(&[("if-match", "\"a\""), ("if-unmodified-since", BEFORE)]), Whole);
        assert_eq!(judge(&[("if-unmodified-since", BEFORE)]), PreconditionFailed);
    }

    #[test]
    fn one_well_formed_range_is_honoured() {
        for (range, verdict) in [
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
            assert_eq!(judge(&[("range", range)]), verdict, "{range}");
        }
    }

    #[test]
    fn range_of_a_changed_file_gets_all_of_it() {
        for (known, verdict) in
            [("\"a\"", Part(0..1)), (MODIFIED, Part(0..1)), ("\"x\"", Whole), (BEFORE, Whole)]
        {
            assert_eq!(judge(&[("range", "bytes=0-0"), ("if-range", known)]), verdict, "{known}");
        }
    }
}
