//! What can be seen to be wrong before a program is run.

use super::sandbox::{PATH, system_paths};
use anyhow::bail;
use nix::unistd::{AccessFlags, access};
use rex_config::Exec;
use rex_project::{Project, resolve};
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// As much of a `#!` line as the kernel reads.
const FIRST_LINE_BYTES: u64 = 256;

/// Each reads on from the program's name.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("has no run bit; give it one with `chmod +x`")]
    NoRunBit,
    #[error("can't be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error("names no interpreter; start it with a line such as `#!/bin/sh`")]
    NoInterpreter,
    #[error("has a byte-order mark before its `#!`; save it without one")]
    ByteOrderMark,
    #[error("has a `#!` line that ends in CRLF; save it with LF line ends")]
    CarriageReturn,
    #[error("needs the interpreter {0}, which is missing")]
    MissingInterpreter(String),
    #[error("needs the interpreter {}, which a program can't read; add its folder to [exec] read", .0.display())]
    InterpreterOutOfReach(PathBuf),
}

/// Why the project's file can't be run. `None` if it can, or if there is no such file.
pub fn problem(project: &Project, file: &str) -> Option<Problem> {
    let program = project.locate(file).ok()??;
    examine(&program, &project.config.exec).err()
}

pub(super) fn examine(program: &Path, settings: &Exec) -> Result<(), Problem> {
    if !is_executable(program) {
        return Err(Problem::NoRunBit);
    }
    let mut start = Vec::new();
    File::open(program)?.take(FIRST_LINE_BYTES).read_to_end(&mut start)?;
    if start.starts_with(b"\x7fELF") {
        return Ok(());
    }
    let start = String::from_utf8_lossy(&start);
    if start.starts_with("\u{feff}#!") {
        return Err(Problem::ByteOrderMark);
    }
    let line = start.split('\n').next().and_then(|line| line.strip_prefix("#!"));
    let line = line.ok_or(Problem::NoInterpreter)?;
    if line.ends_with('\r') {
        return Err(Problem::CarriageReturn);
    }
    let interpreter = resolve(&interpreter(line)?);
    let mut readable = system_paths();
    readable.extend(settings.read.iter().chain(&settings.write).cloned());
    if !readable.iter().any(|path| interpreter.starts_with(resolve(path))) {
        return Err(Problem::InterpreterOutOfReach(interpreter));
    }
    Ok(())
}

/// The executable that a `#!` line leads to, through `env` if that is given a plain name.
fn interpreter(line: &str) -> Result<PathBuf, Problem> {
    let words: Vec<&str> = line.split_ascii_whitespace().collect();
    let (name, folders) = match words[..] {
        [] => return Err(Problem::NoInterpreter),
        ["/usr/bin/env", name] | ["/usr/bin/env", "-S", name, ..]
            if !name.starts_with('-') && !name.contains(['=', '$', '"', '\'']) =>
        {
            (name, PATH)
        }
        [name, ..] => (name, "/"),
    };
    let mut candidates = folders.split(':').map(|folder| Path::new(folder).join(name));
    let found = candidates.find(|path| is_executable(path));
    found.ok_or_else(|| Problem::MissingInterpreter(name.to_owned()))
}

fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// Fails if programs are on, and every one of them could read the project, its database or its keys.
pub fn ensure_out_of_reach(project: &Project) -> anyhow::Result<()> {
    if !project.config.exec.enabled {
        return Ok(());
    }
    let system: Vec<PathBuf> = system_paths().iter().map(|path| resolve(path)).collect();
    for private in project.watch_points().into_iter().chain(project.private_paths()) {
        let private = resolve(&private);
        if let Some(holder) = system.iter().find(|path| private.starts_with(path)) {
            bail!(
                "{} is in {}, which every program can read; move it, or turn [exec] off",
                private.display(),
                holder.display()
            );
        }
    }
    Ok(())
}
