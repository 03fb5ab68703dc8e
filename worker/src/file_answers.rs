//! A cache of the answers to `fs.*` calls, which saves a trip to the supervisor.
//!
//! It holds one version of the project's files: the newest that any run has read. A run on
//! an older version neither reads it nor adds to it.

use rex_protocol::{Answer, FileCall, Start};
use std::collections::HashMap;

const MAX_BYTES: usize = 4 << 20;
const MAX_ENTRY_BYTES: usize = 1 << 20;
/// What an entry or a path costs beside its text.
const OVERHEAD_BYTES: usize = 128;

#[derive(Default)]
pub(crate) struct FileAnswers {
    version: u64,
    answers: HashMap<FileCall, Answer>,
    bytes: usize,
}

impl FileAnswers {
    pub(crate) fn advance_to(&mut self, version: u64) {
        if version > self.version && version != Start::UNCACHED_FILES {
            self.version = version;
            self.clear();
        }
    }

    pub(crate) fn get(&self, version: u64, call: &FileCall) -> Option<&Answer> {
        self.answers.get(call).filter(|_| version == self.version)
    }

    pub(crate) fn insert(&mut self, version: u64, call: FileCall, answer: Answer) {
        let (FileCall::Read(path)
        | FileCall::ReadBytes(path)
        | FileCall::Glob(path)
        | FileCall::Meta(path)) = &call;
        let content = match &answer {
            Answer::Error(_) => return,
            Answer::Text(text) => text.len(),
            Answer::Bytes(bytes) => bytes.len(),
            Answer::Paths(paths) => paths.iter().map(|path| path.len() + OVERHEAD_BYTES).sum(),
            _ => 0,
        };
        let bytes = OVERHEAD_BYTES + path.len() + content;
        if version != self.version || bytes > MAX_ENTRY_BYTES {
            return;
        }
        // Versions are short-lived, so a finer policy than starting over would gain nothing.
        if self.bytes + bytes > MAX_BYTES {
            self.clear();
        }
        self.bytes += bytes;
        self.answers.insert(call, answer);
    }

    fn clear(&mut self) {
        self.answers.clear();
        self.bytes = 0;
    }
}
