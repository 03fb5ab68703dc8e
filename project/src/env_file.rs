//! A project's `.env` file, which holds secrets for `--dev` and `test`.

use anyhow::{Context, anyhow};
use std::io::ErrorKind;
use std::path::Path;

pub(super) const FILE_NAME: &str = ".env";

/// Its variables, in order. A missing file has none, and nor has a folder, such as Python makes.
pub(super) fn read(path: &Path) -> anyhow::Result<Vec<(String, String)>> {
    let bytes = match std::fs::read(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::IsADirectory) => {
            return Ok(Vec::new());
        }
        read => read.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let text = rex_config::decode_source(FILE_NAME, &bytes)?;
    let variables: Result<_, _> = dotenvy::from_read_iter(text.as_bytes()).collect();
    // The library's message would repeat the line, and with it the secret.
    variables.map_err(|error| {
        let offset = match &error {
            dotenvy::Error::LineParse(part, _) => text.find(part.as_str()),
            _ => None,
        };
        let line = text[..offset.unwrap_or(0)].matches('\n').count() + 1;
        anyhow!("{}:{line}: expected NAME=value; put a value with spaces in quotes", path.display())
    })
}
