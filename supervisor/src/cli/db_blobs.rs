//! What `db export`, `backup` and `import` do about blobs. A database only names their content, so
//! that goes in a folder beside the file: `site.jsonl.blobs` for `site.jsonl`.

use super::terminal::counted;
use anyhow::{Result, bail, ensure};
use rex_engine::effects::blobs::Transfer;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// `None` for standard input or output, a pipe and the like.
fn folder_beside(file: Option<&Path>) -> Option<PathBuf> {
    let file = file.filter(|file| *file != Path::new("-") && !file.starts_with("/dev"))?;
    let is_plain = file.metadata().map_or(true, |it| it.is_file());
    std::path::absolute(file.with_added_extension("blobs")).ok().filter(|_| is_plain)
}

/// Has `save` write the database to `file`, and then copies the content that it names.
pub(super) async fn save_with_content(
    blobs: &Transfer<'_>,
    file: Option<&Path>,
    save: impl Future<Output = Result<()>>,
) -> Result<()> {
    let Some(folder) = folder_beside(file) else {
        ensure!(
            !blobs.has_blobs().await?,
            "this database has blobs, whose content goes in a folder beside the file; name a plain \
             file, or give --no-blobs to leave the content where it is"
        );
        return save.await;
    };
    let save_both = async {
        let had_blobs = blobs.has_blobs().await?;
        save.await?;
        if !had_blobs && !blobs.has_blobs().await? {
            return Ok(());
        }
        ensure_none_missing(&blobs.copy_to(&folder).await?, &blobs.place()?, "all else was saved")?;
        Ok(writeln!(io::stderr(), "the content of the blobs is in {}", folder.display())?)
    };
    blobs.without_sweeps(save_both).await
}

/// Has `import` read `file`, and then copies the content that the site lacks.
pub(super) async fn import_with_content(
    blobs: &Transfer<'_>,
    file: Option<&Path>,
    import: impl Future<Output = Result<()>>,
) -> Result<()> {
    let folder = folder_beside(file).filter(|folder| folder.is_dir());
    if folder.is_some() {
        // Before anything is imported.
        blobs.place()?;
    }
    let import_both = async {
        blobs.noting_replaced(import).await?;
        if !blobs.has_blobs().await? {
            return Ok(());
        }
        let advice =
            "copy it there, or put the export's .blobs folder beside the file and import again";
        ensure_none_missing(&blobs.copy_from(folder.as_deref()).await?, &blobs.place()?, advice)
    };
    blobs.without_sweeps(import_both).await
}

fn ensure_none_missing(keys: &[String], place: &str, ending: &str) -> Result<()> {
    let Some(first) = keys.first() else { return Ok(()) };
    let blobs = counted(keys.len(), "blob");
    bail!("the content of {blobs}, such as {first:.80?}, is missing from {place}; {ending}")
}
