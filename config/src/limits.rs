//! The `[[limits]]` entries, which give the requests for some paths other limits than `[server]`.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::settings::{Server, body_bytes};
use crate::values::{gas, megabytes, millis, string_with};
use globset::{GlobBuilder, GlobSet};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer};
use std::time::Duration;

/// What one request may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RequestLimits {
    pub max_body_bytes: u64,
    /// 0 is no limit.
    pub gas_limit: u64,
    pub timeout: Duration,
    /// In bytes.
    pub memory_limit: u64,
}

/// One entry. A key that it leaves out is `[server]`'s.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub(crate) struct PathLimits {
    #[serde(deserialize_with = "path_glob")]
    path: PathGlob,
    #[serde(default, deserialize_with = "some_body_bytes")]
    max_body_bytes: Option<u64>,
    #[serde(default, deserialize_with = "some_gas")]
    gas_limit: Option<u64>,
    #[serde(default, rename = "timeout_ms", deserialize_with = "some_millis")]
    timeout: Option<Duration>,
    #[serde(default, rename = "memory_limit_mb", deserialize_with = "some_megabytes")]
    memory_limit: Option<u64>,
}

#[derive(Clone, Debug)]
struct PathGlob {
    text: String,
    set: GlobSet,
}

impl PartialEq for PathGlob {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl RequestLimits {
    pub(crate) fn of(server: &Server) -> Self {
        let Server { max_body_bytes, gas_limit, timeout, memory_limit, .. } = *server;
        Self { max_body_bytes, gas_limit, timeout, memory_limit }
    }
}

impl PathLimits {
    pub(crate) fn matches(&self, path: &str) -> bool {
        self.path.set.is_match(path)
    }

    pub(crate) fn over(&self, usual: RequestLimits) -> RequestLimits {
        RequestLimits {
            max_body_bytes: self.max_body_bytes.unwrap_or(usual.max_body_bytes),
            gas_limit: self.gas_limit.unwrap_or(usual.gas_limit),
            timeout: self.timeout.unwrap_or(usual.timeout),
            memory_limit: self.memory_limit.unwrap_or(usual.memory_limit),
        }
    }
}

/// Refuses an entry that an earlier one hides, since its limits would be ignored in silence.
pub(crate) fn read_all(document: &Document<'_>) -> Result<Vec<PathLimits>, ConfigError> {
    let entries: Vec<PathLimits> = document.read("limits")?;
    for (index, entry) in entries.iter().enumerate() {
        if let Some(earlier) = entries[..index].iter().find(|it| it.path.hides(&entry.path)) {
            let (earlier, later) = (&earlier.path.text, &entry.path.text);
            let cause = format!(
                "{later:?} never counts, since {earlier:?} comes before it and only the first \
                 match counts; put the narrower path first, or merge the two"
            );
            let place = [Step::Key("limits"), Step::Index(index), Step::Key("path")];
            return Err(document.key_error(&place, cause));
        }
    }
    Ok(entries)
}

impl PathGlob {
    fn parse(written: &str) -> Result<Self, String> {
        if !written.starts_with('/') {
            return Err(format!(
                "expected a URL's path, which starts with a slash, as in \"/files/**\", not {written:?}"
            ));
        }
        if written.contains(['[', ']']) {
            return Err(format!(
                "{written:?} has brackets; write * for a route's [name], and ** for its [...rest]"
            ));
        }
        let segments = written.split('/').filter(|segment| !segment.is_empty());
        let decode = |it| percent_decode_str(it).decode_utf8_lossy().replace('/', "%2F");
        let text = format!("/{}", Vec::from_iter(segments.map(decode)).join("/"));
        // `/files/**` covers `/files` too.
        let folder = text.strip_suffix("/**").filter(|folder| !folder.is_empty());
        let compile = || {
            let glob = |text| GlobBuilder::new(text).literal_separator(true).build();
            let globs: Result<Vec<_>, _> = folder.into_iter().chain([&*text]).map(glob).collect();
            GlobSet::new(&globs?)
        };
        let set =
            compile().map_err(|error| format!("{written:?} is not a glob: {}", error.kind()))?;
        Ok(Self { text, set })
    }

    /// Whether it plainly matches every path that `other` does.
    fn hides(&self, other: &Self) -> bool {
        let is_literal = !other.text.contains(['*', '?', '{', '\\']);
        let covers = |folder| other.text.starts_with(folder);
        self == other
            || (is_literal && self.set.is_match(&other.text))
            || self.text.strip_suffix("**").filter(|it| it.ends_with('/')).is_some_and(covers)
    }
}

fn path_glob<'de, D: Deserializer<'de>>(input: D) -> Result<PathGlob, D::Error> {
    string_with(input, PathGlob::parse)
}

fn some_body_bytes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    body_bytes(input).map(Some)
}

fn some_gas<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    gas(input).map(Some)
}

fn some_millis<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    millis::<1, D>(input).map(Some)
}

fn some_megabytes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    megabytes(input).map(Some)
}
