//! Chooses what of a project goes into a bundle.

use crate::project::folder::{Folder, SIDE_FILES};
use crate::project::names::Access;
use crate::project::scan::is_build_product;
use crate::project::walk::{Kind, Next};
use crate::project::{Project, Root};
use anyhow::{Result, bail, ensure};
use rex_config::{Config, FILE_NAME, RedisUrl, decode_source};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

const SQLITE_MAGIC: [u8; 16] = *b"SQLite format 3\0";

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

/// The files under `root` that a script could read, less tests, build products and databases.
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
                let readable =
                    Access::Read.allows(entry.path) && folder.admits(entry.real, Access::Read);
                if readable && !is_sqlite(entry.real) {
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

/// Finds the databases that the configuration doesn't name, such as one left by `--db`.
fn is_sqlite(real: &Path) -> bool {
    let name = real.to_string_lossy();
    let database = SIDE_FILES.iter().find_map(|suffix| name.strip_suffix(suffix));
    let database = database.map_or(real, Path::new);
    let mut start = [0; SQLITE_MAGIC.len()];
    database.is_file()
        && File::open(database).and_then(|file| file.read_exact_at(&mut start, 0)).is_ok()
        && start == SQLITE_MAGIC
}
