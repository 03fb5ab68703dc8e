//! The documents that the editor has open. Their text counts, not that of their files.
//!
//! URIs stay the strings that the editor sent. Some editors leave the brackets of `[id].rex`
//! unescaped, and `lsp_types::Uri` would refuse those.

use super::positions::LineIndex;
use lsp_types::TextDocumentContentChangeEvent;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use rex_project::resolve;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use url::Url;

const ESCAPED_IN_PATHS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// By URI.
pub(super) type Documents = BTreeMap<String, Document>;

pub(super) struct Document {
    /// With symlinks resolved. `None` for a buffer that has no file name.
    pub(super) path: Option<PathBuf>,
    pub(super) version: Option<i32>,
    pub(super) text: String,
}

impl Document {
    pub(super) fn change(&mut self, change: TextDocumentContentChangeEvent) {
        let Some(range) = change.range else {
            self.text = change.text;
            return;
        };
        let lines = LineIndex::new(&self.text);
        let start = lines.offset(range.start);
        let end = lines.offset(range.end).max(start);
        self.text.replace_range(start..end, &change.text);
    }
}

/// The real path of a `file:` URI.
pub(super) fn path_of(uri: &str) -> Option<PathBuf> {
    let url = Url::parse(uri).ok().filter(|url| url.scheme() == "file")?;
    Some(resolve(&url.to_file_path().ok()?))
}

/// The URI by which the editor knows this real path, or else a new one.
pub(super) fn uri_of(path: &Path, documents: &Documents) -> String {
    match documents.iter().find(|(_, document)| document.path.as_deref() == Some(path)) {
        Some((uri, _)) => uri.clone(),
        None => {
            let path = percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED_IN_PATHS);
            format!("file://{path}")
        }
    }
}
