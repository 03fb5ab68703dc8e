//! Chooses what of a project goes into a bundle.

use crate::project::folder::Folder;
use crate::project::names::Access;
use crate::project::scan::is_build_product;
use crate::project::walk::{Kind, Next};
use crate::project::{Project, Root};
use anyhow::{Result, bail, ensure};
use rex_config::{Config, FILE_NAME, RedisUrl, decode_source};

/// The project's configuration file, provided that it gives away no password, even in a comment.
pub(super) fn config_text(project: &Project) -> Result<String> {
    let text = decode_source(FILE_NAME, &project.config_bytes)?;
    let words = text.split(|next: char| next.is_whitespace() || matches!(next, '"' | '\''));
    let configured = Config::parse(FILE_NAME, text.as_bytes())?.db.url;
    let mut urls = words.filter_map(|word| word.parse().ok()).chain([configured]);
    ensure!(
        !urls.any(|url: RedisUrl| url.has_password()),
        "{} has a Redis URL with a password, and a bundle holds no secrets; take it out, and set \
         REX_DB where the bundle runs",
        project.base.join(FILE_NAME).display()
    );
    Ok(text)
}

/// The files under `root` that a script could read, less tests and build products.
pub(super) fn readable(folder: &Folder, root: Root) -> Result<Vec<String>> {
    let is_project = folder.root(root) == folder.root(Root::Project);
    let mut paths = Vec::new();
    folder.walk(root, "", |entry| {
        match &entry.kind {
            Kind::Folder => {
                let left_out = is_project && (is_build_product(&entry) || entry.path == "tests");
                return Ok(Next::enter_if(!left_out));
            }
            Kind::File => {
                if Access::Read.allows(entry.path) && folder.admits(entry.real, Access::Read) {
                    paths.push(entry.path.to_owned());
                }
            }
            Kind::Unreadable(error) => bail!("cannot list {}: {error}", entry.real.display()),
            Kind::Refused => {}
        }
        Ok(Next::Skip)
    })?;
    paths.sort_unstable();
    Ok(paths)
}
