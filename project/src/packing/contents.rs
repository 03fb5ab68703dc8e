//! Chooses what of a project goes into a bundle.

use crate::folder::Folder;
use crate::names::{Access, Root};
use crate::opened::Project;
use crate::scan::{LOST_AND_FOUND, is_build_product};
use crate::walk::{EntryKind, Next};
use anyhow::{Result, bail, ensure};
use rex_config::{Config, FILE_NAME, decode_source, is_url_with_password};

/// The project's configuration file, provided that a bundle can follow it, and that it gives away
/// no password, even in a comment.
pub(super) fn config_text(project: &Project) -> Result<String> {
    let text = decode_source(FILE_NAME, &project.config_bytes)?;
    let mut words = text.split(|next: char| next.is_whitespace() || matches!(next, '"' | '\''));
    let config = Config::parse(FILE_NAME, text.as_bytes())?;
    let file = project.base.join(FILE_NAME);
    ensure!(
        config.db.sentinel_password.is_none(),
        "{} has sentinel_password, and a bundle holds no secrets; take it out, and set \
         REX_SENTINEL_PASSWORD where the bundle runs",
        file.display()
    );
    ensure!(
        !config.exec.enabled,
        "{} has [exec] enabled, and programs can't run from inside a bundle; deploy the project \
         as a folder",
        file.display()
    );
    ensure!(
        !config.db.url.has_password() && !words.any(is_url_with_password),
        "{} has a database URL with a password, and a bundle holds no secrets; take it out, and set \
         REX_DB where the bundle runs",
        file.display()
    );
    Ok(text)
}

/// The files under `root` that a script could read, less tests and build products.
pub(super) fn readable(folder: &Folder, root: Root) -> Result<Vec<String>> {
    let is_project = folder.root(root) == folder.root(Root::Project);
    let mut paths = Vec::new();
    folder.walk(root, "", |entry| {
        match &entry.kind {
            EntryKind::Folder => {
                let left_out = is_project && (is_build_product(&entry) || entry.path == "tests");
                return Ok(Next::enter_if(!left_out));
            }
            EntryKind::File => {
                if Access::Read.allows(entry.path) && folder.admits(entry.real, Access::Read) {
                    paths.push(entry.path.to_owned());
                }
            }
            EntryKind::Unreadable(_) if entry.real.ends_with(LOST_AND_FOUND) => {}
            EntryKind::Unreadable(error) => bail!("cannot list {}: {error}", entry.real.display()),
            EntryKind::Refused(_) => {}
        }
        Ok(Next::Skip)
    })?;
    paths.sort_unstable();
    Ok(paths)
}
