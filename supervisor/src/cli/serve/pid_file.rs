//! `--pid-file`: holds the pid of the supervisor that now accepts connections.

use anyhow::Context;
use rex_project::output_file::OutputFile;
use std::io::{self, Write};
use std::path::Path;

fn own_line() -> String {
    format!("{}\n", std::process::id())
}

pub(super) fn write(path: &Path) -> anyhow::Result<()> {
    let write = || -> io::Result<()> {
        let mut file = OutputFile::create(path)?;
        file.write_all(own_line().as_bytes())?;
        file.finish()
    };
    write().with_context(|| format!("cannot write the pid file {}", path.display()))
}

/// Leaves it if another supervisor has written it since.
pub(super) fn remove(path: &Path) {
    let is_plain = path.symlink_metadata().is_ok_and(|it| it.is_file());
    if is_plain && std::fs::read_to_string(path).is_ok_and(|text| text == own_line()) {
        std::fs::remove_file(path).ok();
    }
}
