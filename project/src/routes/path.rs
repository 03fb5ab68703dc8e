//! A URL's path, split into segments and then decoded, once. Everything else sees this result.

use percent_encoding::percent_decode_str;
use std::borrow::Cow;
use unicode_normalization::UnicodeNormalization;

/// No spelling of a file's name is longer, so a longer segment is not worth normalising.
const MAX_SPELLING_BYTES: usize = 1024;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadPath {
    #[error("the path does not start with a slash")]
    Relative,
    #[error("the path has a `.` or `..` segment")]
    Dots,
    #[error("the path has a NUL")]
    Nul,
    #[error("the path has bad percent-encoding or is not UTF-8")]
    Encoding,
}

#[derive(Debug)]
pub struct UrlPath<'a> {
    raw: &'a str,
    pub(super) segments: Vec<Cow<'a, str>>,
}

impl<'a> UrlPath<'a> {
    pub fn parse(raw: &'a str) -> Result<Self, BadPath> {
        if !raw.starts_with('/') {
            return Err(BadPath::Relative);
        }
        Ok(Self { raw, segments: raw_segments(raw).map(decode).collect::<Result<_, _>>()? })
    }

    /// The path as scripts see it. An encoded slash stays `%2F`, lest it pass for a separator.
    pub fn decoded(&self) -> Cow<'a, str> {
        self.decoded_with(|_, _| None)
    }

    /// The one spelling that all URLs of a route's page share: decoded and composed, with no slash
    /// that is doubled or last.
    pub fn normalized(&self) -> String {
        join(self.segments.iter().map(|segment| composed(segment).replace('/', "%2F")), false)
    }

    /// Like [`decoded`](Self::decoded), but a segment is spelled as `respell` says, which is given
    /// its position and its text.
    pub(super) fn decoded_with<'s>(
        &self,
        respell: impl Fn(usize, &str) -> Option<&'s str>,
    ) -> Cow<'a, str> {
        if self.raw.is_ascii() && !self.raw.contains('%') {
            return Cow::Borrowed(self.raw);
        }
        let spell = |(position, segment): (usize, &Cow<'_, str>)| {
            respell(position, segment).unwrap_or(segment).replace('/', "%2F")
        };
        Cow::Owned(join(self.segments.iter().enumerate().map(spell), self.raw.ends_with('/')))
    }

    pub(super) fn ends_in_slash(&self) -> bool {
        self.raw.ends_with('/')
    }

    /// Where to redirect to, if the slashes are not as they should be.
    pub fn cleaned(&self, ends_in_slash: bool) -> Option<String> {
        let is_clean = self.raw == "/"
            || (self.raw.ends_with('/') == ends_in_slash && !self.raw.contains("//"));
        // Browsers read `/\host` as `//host`.
        let segments = raw_segments(self.raw).map(|segment| segment.replace('\\', "%5C"));
        (!is_clean).then(|| join(segments, ends_in_slash))
    }
}

/// The one of its Unicode spellings by which a name is compared.
pub(super) fn composed(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || name.len() > MAX_SPELLING_BYTES {
        return Cow::Borrowed(name);
    }
    Cow::Owned(name.nfc().collect())
}

fn raw_segments(raw: &str) -> impl Iterator<Item = &str> {
    raw.split('/').filter(|segment| !segment.is_empty())
}

fn join(segments: impl Iterator<Item = String>, ends_in_slash: bool) -> String {
    let mut path: String = segments.map(|segment| format!("/{segment}")).collect();
    if ends_in_slash || path.is_empty() {
        path.push('/');
    }
    path
}

fn decode(raw: &str) -> Result<Cow<'_, str>, BadPath> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let segment = match raw.split_once('%') {
        None => Cow::Borrowed(raw),
        Some((_, escapes)) if escapes.split('%').all(is_escape) => {
            percent_decode_str(raw).decode_utf8().map_err(|_| BadPath::Encoding)?
        }
        Some(_) => return Err(BadPath::Encoding),
    };
    // A script may pass the segment on to a server that decodes it again, or reads `\` as `/`.
    // Servlet containers drop what follows a `;`.
    let is_dots = |part: &str| matches!(part.split(';').next(), Some("." | ".."));
    match &*segment {
        text if text.contains('.') && text.split(['/', '\\']).any(is_dots) => Err(BadPath::Dots),
        text if text.contains('\0') => Err(BadPath::Nul),
        _ => Ok(segment),
    }
}
