//! Patterns for `fs.glob`, and the folders that can hold their matches.

use anyhow::{Result, ensure};
use globset::{GlobBuilder, GlobSet};

const MAX_PATTERN_BYTES: usize = 1024;

pub(super) struct Pattern {
    /// The leading folders that have no wildcard, as the script spelled them: `./notes/`.
    spelled: String,
    /// The same as a clean path: `notes`.
    start: String,
    /// What a path below `start` must match.
    rest: GlobSet,
    /// What each folder below `start` must match, as far down as that is known.
    folders: Vec<GlobSet>,
    /// Whether matches may lie deeper than `folders` goes.
    open_ended: bool,
}

impl Pattern {
    pub(super) fn new(text: &str) -> Result<Self> {
        ensure!(
            text.len() <= MAX_PATTERN_BYTES,
            "the pattern is over the limit of {MAX_PATTERN_BYTES} bytes"
        );
        let literal = &text[..text.find(['*', '?', '{']).unwrap_or(text.len())];
        let (spelled, rest) = text.split_at(literal.rfind('/').map_or(0, |slash| slash + 1));
        let segments: Vec<_> = segments(rest).collect();
        // From `**`, or from braces that span a slash, a segment no longer stands for one folder.
        let spans_folders = |segment: &&str| {
            segment.contains("**") || segment.matches('{').count() != segment.matches('}').count()
        };
        let first_open = segments.iter().position(spans_folders);
        let known = first_open.unwrap_or(segments.len().saturating_sub(1));
        Ok(Self {
            spelled: spelled.into(),
            start: clean(spelled),
            rest: compile(&segments)?,
            folders: segments[..known].chunks(1).map(compile).collect::<Result<_>>()?,
            open_ended: first_open.is_some(),
        })
    }

    /// The folder that holds every match. Empty for the root.
    pub(super) fn start(&self) -> &str {
        &self.start
    }

    /// `path` is a file below [`start`](Self::start).
    pub(super) fn matches(&self, path: &str) -> bool {
        self.rest.is_match(self.below_start(path))
    }

    /// `path` is a folder below [`start`](Self::start) whose parent passed this test.
    pub(super) fn may_match_in(&self, path: &str) -> bool {
        let last = self.below_start(path).split('/').enumerate().last();
        let (depth, name) = last.unwrap_or_default();
        self.folders.get(depth).map_or(self.open_ended, |folder| folder.is_match(name))
    }

    /// A match, starting the way that the pattern does.
    pub(super) fn spell(&self, path: &str) -> String {
        format!("{}{}", self.spelled, self.below_start(path))
    }

    fn below_start<'a>(&self, path: &'a str) -> &'a str {
        path.strip_prefix(&self.start).unwrap_or(path).trim_start_matches('/')
    }
}

/// `path` without `.` segments and doubled slashes.
pub(super) fn clean(path: &str) -> String {
    segments(path).collect::<Vec<_>>().join("/")
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !matches!(*segment, "" | "."))
}

/// Route files have brackets in their names, so brackets match only themselves.
fn compile(segments: &[&str]) -> Result<GlobSet> {
    let escape = |character: char| match character {
        '[' | ']' => format!("[{character}]"),
        other => other.into(),
    };
    // globset lets `**` cross folders only as a whole segment.
    let translate = |segment: &&str| match *segment {
        "**" => String::from("**"),
        _ => segment.chars().map(escape).collect::<String>().replace("**", "{*,*/**/*}"),
    };
    let text = segments.iter().map(translate).collect::<Vec<_>>().join("/");
    let glob = GlobBuilder::new(&text).literal_separator(true).backslash_escape(false).build()?;
    // Unlike a single matcher, a set reports a pattern that is too complex, and doesn't panic.
    Ok(GlobSet::builder().add(glob).build()?)
}
