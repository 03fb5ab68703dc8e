//! Answers `fs.read`, `fs.meta` and `fs.glob`.

use super::glob::{Pattern, clean};
use super::names::Access;
use super::walk::{Kind, Next};
use super::{Files, OpenFile, Project, Root};
use anyhow::{Context, Result, bail, ensure};
use rex_protocol::{Answer, FileCall};
use std::io::ErrorKind;
use std::time::UNIX_EPOCH;

impl Project {
    /// `max_bytes` caps a file that is read, and the paths of a glob taken together.
    pub(crate) fn answer(&self, call: &FileCall, max_bytes: u64) -> Answer {
        let answer = match call {
            FileCall::Read(path) => self.read(path, max_bytes),
            FileCall::Meta(path) => self.meta(path),
            FileCall::Glob(pattern) => self.glob(pattern, max_bytes).map(Answer::Paths),
        };
        answer.unwrap_or_else(|error| Answer::Error(format!("{error:#}")))
    }

    fn read(&self, path: &str, max_bytes: u64) -> Result<Answer> {
        let Some(file) = self.find(path)? else { return Ok(Answer::None) };
        let len = file.len;
        ensure!(len <= max_bytes, "{path:?} has {len} bytes, over the limit of {max_bytes} bytes");
        let bytes = file.read_all().with_context(|| format!("cannot read {path:?}"))?;
        Ok(Answer::Text(rex_config::decode_text(&bytes)))
    }

    fn meta(&self, path: &str) -> Result<Answer> {
        let Some(file) = self.find(path)? else { return Ok(Answer::None) };
        let modified = file.modified.duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Answer::Meta { size: file.len, modified_ms: modified.as_millis().try_into()? })
    }

    fn find(&self, path: &str) -> Result<Option<OpenFile>> {
        if leaves_the_project(path) || path.ends_with('/') {
            return Ok(None);
        }
        let path = clean(path);
        for root in [Root::Routes, Root::Project] {
            match self.open_file(root, &path, Access::Read) {
                Ok(file) => return Ok(Some(file)),
                Err(error) if is_out_of_reach(error.kind()) => {}
                // Running out of descriptors, say, must not pass for a missing file.
                Err(error) => bail!("cannot open {path:?}: {error}"),
            }
        }
        Ok(None)
    }

    fn glob(&self, text: &str, max_bytes: u64) -> Result<Vec<String>> {
        if leaves_the_project(text) {
            return Ok(Vec::new());
        }
        let pattern = Pattern::new(text)?;
        let mut paths = self.matches(Root::Routes, &pattern)?;
        let mut in_project = self.matches(Root::Project, &pattern)?;
        // `**/*.md` finds a file of the routes folder from both roots; list it once.
        in_project.retain(|path| {
            let in_routes = path.strip_prefix(&self.routes_label).unwrap_or(path);
            paths.binary_search_by(|found| found.as_str().cmp(in_routes)).is_err()
        });
        paths.append(&mut in_project);
        paths.sort_unstable();
        paths.dedup();
        let paths: Vec<_> = paths.iter().map(|path| pattern.spell(path)).collect();
        ensure!(
            paths.iter().map(|path| path.len() as u64).sum::<u64>() <= max_bytes,
            "the {} paths that match {text:?} are over the limit of {max_bytes} bytes",
            paths.len()
        );
        Ok(paths)
    }

    /// The readable files under `root` that match, sorted.
    pub(super) fn matches(&self, root: Root, pattern: &Pattern) -> Result<Vec<String>> {
        let wanted = |path: &str| pattern.matches(path) && Access::Read.allows(path);
        let folder = match &self.files {
            Files::Folder(folder) => folder,
            Files::Packed(packed) => {
                let paths = packed.paths_below(root, pattern.start());
                return Ok(paths.filter(|path| wanted(path)).map(String::from).collect());
            }
        };
        let mut paths = Vec::new();
        folder.walk(root, pattern.start(), |entry| {
            match entry.kind {
                Kind::Folder => return Ok(Next::enter_if(pattern.may_match_in(entry.path))),
                Kind::File if wanted(entry.path) && folder.admits(entry.real, Access::Read) => {
                    paths.push(entry.path.to_owned());
                }
                Kind::Unreadable(error) if !is_out_of_reach(error.kind()) => {
                    bail!("cannot list {:?}: {error}", entry.path)
                }
                Kind::File | Kind::Unreadable(_) | Kind::Refused => {}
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
