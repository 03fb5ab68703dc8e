//! Finds files by path or pattern: for `fs.read`, `fs.meta` and `fs.glob`, and for `test`.

use super::file::OpenFile;
use super::glob::{Pattern, clean};
use super::names::{Access, Root, is_page_material};
use super::opened::{FileTree, Project};
use super::walk::{EntryKind, Next};
use anyhow::{Context, Result, bail, ensure};
use rex_protocol::{Answer, FileCall, Script};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::UNIX_EPOCH;
use unicode_normalization::UnicodeNormalization;

impl Project {
    /// `max_bytes` caps a file that is read, and the paths of a glob taken together.
    pub fn answer(&self, call: &FileCall, max_bytes: u64) -> Answer {
        let answer = match call {
            FileCall::Read(path) => self.read(path, max_bytes, |bytes| {
                Ok(Answer::Text(rex_config::decode_source(path, &bytes)?))
            }),
            FileCall::ReadBytes(path) => {
                self.read(path, max_bytes, |bytes| Ok(Answer::Bytes(bytes.into())))
            }
            FileCall::Meta(path) => self.meta(path),
            FileCall::Glob(pattern) => self.glob(pattern, max_bytes).map(Answer::Paths),
        };
        answer.unwrap_or_else(|error| Answer::Error(format!("{error:#}")))
    }

    /// `tests/**/*.rex`, sorted.
    pub fn test_scripts(&self) -> Result<Vec<Script>> {
        let paths = self.matches(Root::Project, &Pattern::new("tests/**/*.rex")?)?;
        paths.iter().map(|path| Ok(self.script(Root::Project, path, path.clone())?.0)).collect()
    }

    /// Whether `fs.*` is known to find nothing at `path`.
    pub fn lacks_file(&self, path: &str) -> bool {
        matches!(self.find(path), Ok(None))
    }

    /// The project's own `.rexd` files: those at its top, and those under the routes folder.
    pub fn declarations(&self) -> Result<Vec<Script>> {
        let mut paths = self.matches(Root::Project, &Pattern::new("*.rexd")?)?;
        paths.retain(|_| !self.routes_label.is_empty());
        let beside_routes = paths.iter().map(|path| self.script(Root::Project, path, path.clone()));
        let in_routes = self.matches(Root::Routes, &Pattern::new("**/*.rexd")?)?;
        let in_routes = in_routes.iter().map(|path| self.read_script(path));
        beside_routes.chain(in_routes).map(|read| Ok(read?.0)).collect()
    }

    fn read(
        &self,
        path: &str,
        max_bytes: u64,
        answer: impl FnOnce(Vec<u8>) -> Result<Answer>,
    ) -> Result<Answer> {
        let Some(file) = self.find(path)? else { return Ok(Answer::None) };
        let len = file.len;
        ensure!(len <= max_bytes, "{path:?} has {len} bytes, over the limit of {max_bytes} bytes");
        let bytes = file.read_all().with_context(|| format!("cannot read {path:?}"))?;
        answer(bytes)
    }

    fn meta(&self, path: &str) -> Result<Answer> {
        let Some(file) = self.find(path)? else { return Ok(Answer::None) };
        let modified = file.modified.duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Answer::Meta { size: file.len, modified_ms: modified.as_millis().try_into()? })
    }

    /// The real path of the file that `fs.*` finds at `path`. `None` in a bundle.
    pub fn locate(&self, path: &str) -> Result<Option<PathBuf>> {
        Ok(self.find(path)?.and_then(|file| file.real))
    }

    fn find(&self, path: &str) -> Result<Option<OpenFile>> {
        if leaves_the_project(path) || path.ends_with('/') {
            return Ok(None);
        }
        let path = clean(path);
        let found = self.find_as_spelled(&path)?;
        if found.is_some() || path.is_ascii() {
            return Ok(found);
        }
        // Browsers send an accent as part of its letter, and macOS may save it apart.
        match self.find_as_spelled(&path.nfc().collect::<String>())? {
            None => self.find_as_spelled(&path.nfd().collect::<String>()),
            found => Ok(found),
        }
    }

    fn find_as_spelled(&self, path: &str) -> Result<Option<OpenFile>> {
        for root in [Root::Routes, Root::Project] {
            match self.open_to_read(root, path) {
                Ok(file) => return Ok(Some(file)),
                Err(error) if is_out_of_reach(error.kind()) => {}
                // Running out of descriptors, say, must not pass for a missing file.
                Err(error) => bail!("cannot open {path:?}: {error}"),
            }
        }
        Ok(None)
    }

    /// What may not be read is `NotFound`.
    fn open_to_read(&self, root: Root, path: &str) -> io::Result<OpenFile> {
        let mut file = self.open_file(root, path, Access::Read)?;
        file.wait_for_writer()?;
        if self.withholds(root, path, &file)? {
            return Err(ErrorKind::NotFound.into());
        }
        Ok(file)
    }

    fn withholds(&self, root: Root, path: &str, file: &OpenFile) -> io::Result<bool> {
        match self.path_in_routes(root, path) {
            Some(path) => Ok(self.withheld_kind(path, file)?.is_some()),
            None => Ok(false),
        }
    }

    /// `None` for a path that lies outside the routes folder.
    fn path_in_routes<'a>(&self, root: Root, path: &'a str) -> Option<&'a str> {
        match root {
            Root::Routes => Some(path),
            Root::Project => path.strip_prefix(&self.routes_label),
        }
    }

    /// The matches that `fs.read` would find. Pages and their like are not opened to check that.
    fn readable_matches(&self, root: Root, pattern: &Pattern) -> Result<Vec<String>> {
        let is_withheld = |path: &str| {
            self.path_in_routes(root, path).is_some()
                && !is_page_material(path)
                && (self.open_file(root, path, Access::Read))
                    .is_ok_and(|file| self.withholds(root, path, &file).unwrap_or(false))
        };
        let mut paths = self.matches(root, pattern)?;
        paths.retain(|path| !is_withheld(path));
        Ok(paths)
    }

    fn glob(&self, text: &str, max_bytes: u64) -> Result<Vec<String>> {
        if leaves_the_project(text) {
            return Ok(Vec::new());
        }
        let mut spellings = vec![text.to_owned()];
        if !text.is_ascii() {
            // As in `find`. A spelling that is too long for a pattern finds nothing.
            let others = [text.nfc().collect::<String>(), text.nfd().collect()];
            spellings.extend(
                others.into_iter().filter(|other| other != text && Pattern::new(other).is_ok()),
            );
        }
        let mut paths = Vec::new();
        for spelling in &spellings {
            paths.append(&mut self.glob_as_spelled(spelling)?);
        }
        paths.sort_unstable();
        paths.dedup();
        ensure!(
            paths.iter().map(|path| path.len() as u64).sum::<u64>() <= max_bytes,
            "the {} paths that match {text:?} are over the limit of {max_bytes} bytes",
            paths.len()
        );
        Ok(paths)
    }

    fn glob_as_spelled(&self, text: &str) -> Result<Vec<String>> {
        let pattern = Pattern::new(text)?;
        let mut paths = self.readable_matches(Root::Routes, &pattern)?;
        let mut in_project = self.readable_matches(Root::Project, &pattern)?;
        // `**/*.md` finds a file of the routes folder from both roots; list it once.
        in_project.retain(|path| {
            let in_routes = path.strip_prefix(&self.routes_label).unwrap_or(path);
            paths.binary_search_by(|found| found.as_str().cmp(in_routes)).is_err()
        });
        paths.append(&mut in_project);
        Ok(paths.iter().map(|path| pattern.spell(path)).collect())
    }

    /// The readable files under `root` that match, sorted.
    pub(crate) fn matches(&self, root: Root, pattern: &Pattern) -> Result<Vec<String>> {
        let wanted = |path: &str| pattern.matches(path) && Access::Read.allows(path);
        let folder = match &self.files {
            FileTree::Folder(folder) => folder,
            FileTree::Packed(packed) => {
                let paths = packed.paths_below(root, pattern.start());
                return Ok(paths.filter(|path| wanted(path)).map(String::from).collect());
            }
        };
        let mut paths = Vec::new();
        folder.walk(root, pattern.start(), |entry| {
            match entry.kind {
                EntryKind::Folder => return Ok(Next::enter_if(pattern.may_match_in(entry.path))),
                EntryKind::File
                    if wanted(entry.path) && folder.admits(entry.real, Access::Read) =>
                {
                    paths.push(entry.path.to_owned());
                }
                EntryKind::Unreadable(error) if !is_out_of_reach(error.kind()) => {
                    bail!("cannot list {:?}: {error}", entry.path)
                }
                EntryKind::File | EntryKind::Unreadable(_) | EntryKind::Refused(_) => {}
            }
            Ok(Next::Skip)
        })?;
        paths.sort_unstable();
        Ok(paths)
    }
}

fn leaves_the_project(path: &str) -> bool {
    path.starts_with('/') || path.split('/').any(|segment| segment == "..")
}

fn is_out_of_reach(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::NotFound | ErrorKind::PermissionDenied)
}
