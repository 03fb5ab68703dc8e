//! A script or a config file that was read from disk, and whether what was read is all of it.

use super::file::OpenFile;
use super::writers::{self, Writer};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// Where nothing can tell whether a file is still open, it must have rested for this long.
const UNOBSERVED_REST: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct CodeFile {
    /// As messages spell it.
    pub shown: String,
    pub real: PathBuf,
    /// From before it was read.
    identity: u64,
}

impl CodeFile {
    /// `None` for a file in a bundle, which never changes.
    pub(super) fn of(shown: &str, file: &OpenFile) -> Option<Self> {
        Some(Self { shown: shown.to_owned(), real: file.real.clone()?, identity: file.identity })
    }

    /// Whether it has not changed since it was read, and nobody is writing it. `was_watched` says
    /// if a folder's events have been followed since a time.
    pub fn is_complete(&self, was_watched: impl Fn(&Path, SystemTime) -> bool) -> bool {
        let Ok(mut file) = OpenFile::at(&self.real) else { return false };
        if !file.changed_within(writers::MAX_SILENCE) && !writers::is_noted(&self.real) {
            return file.identity == self.identity;
        }
        let is_closed = match writers::writer_of(&file.file, &self.real) {
            Writer::Absent => true,
            Writer::Present { .. } => false,
            Writer::Unknown => {
                !file.changed_within(UNOBSERVED_REST)
                    || self.real.parent().is_some_and(|folder| was_watched(folder, file.changed))
            }
        };
        // Compared last, as a writer may have finished just before it was looked for.
        is_closed && file.refresh().is_ok() && file.identity == self.identity
    }
}
