//! A file that a command writes, such as an export, a bundle or a formatted script.
//!
//! A plain file is replaced in one step, so a failure leaves the old one whole. It keeps its mode
//! and its owner. Symlinks are followed, and a pipe or a device is written to as it is.

use crate::resolve;
use nix::sys::signal::{SigSet, Signal};
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use tempfile::{Builder, TempPath};

/// Dropped unfinished, it leaves a plain file as it was.
pub struct OutputFile {
    writer: BufWriter<File>,
    ending: Ending,
}

/// How what was written reaches its place.
enum Ending {
    /// It is there already.
    Flush,
    Rename {
        temporary: TempPath,
        target: PathBuf,
    },
    /// For a file that a rename can't or mustn't replace: one in a read-only folder, or with other
    /// names, or whose owner can't be copied.
    CopyInto {
        temporary: TempPath,
        target: File,
    },
}

impl OutputFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        Self::create_with_mode(path, 0o666)
    }

    /// If the file is new, only its owner may read it.
    pub fn create_private(path: &Path) -> io::Result<Self> {
        Self::create_with_mode(path, 0o600)
    }

    /// Whoever may read the file may also run it.
    pub fn create_executable(path: &Path) -> io::Result<Self> {
        let output = Self::create_with_mode(path, 0o777)?;
        let file = match &output.ending {
            Ending::Flush => return Ok(output),
            Ending::Rename { .. } => output.writer.get_ref(),
            Ending::CopyInto { target, .. } => target,
        };
        let mode = file.metadata()?.mode();
        let runnable = mode | ((mode & 0o444) >> 2);
        if runnable != mode {
            file.set_permissions(Permissions::from_mode(runnable))?;
        }
        Ok(output)
    }

    /// `mode` is for a new file, less the umask.
    fn create_with_mode(path: &Path, mode: u32) -> io::Result<Self> {
        // A limit on file size then fails the write, rather than ending the process.
        SigSet::from(Signal::SIGXFSZ).thread_block()?;
        let existing = match fs::metadata(path) {
            Ok(existing) => Some(existing),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        if existing.as_ref().is_some_and(|it| !it.is_file() || names_a_descriptor(path)) {
            return Ok(Self::new(File::options().append(true).open(path)?, Ending::Flush));
        }
        let target = resolve(&std::path::absolute(path)?);
        let Some(existing) = existing else { return Self::beside(target, mode) };
        match (Self::replacing(&target, &existing), File::options().write(true).open(&target)) {
            (Ok(_), Ok(opened)) if existing.nlink() > 1 => Self::copying_into(opened),
            (Ok(output), _) => Ok(output),
            (Err(error), Ok(opened)) if is_forbidden(&error) => Self::copying_into(opened),
            // It is another's file in this user's folder, so it can only be replaced.
            (Err(error), Err(_)) if is_forbidden(&error) => Self::beside(target, existing.mode()),
            (Err(error), _) => Err(error),
        }
    }

    fn new(file: File, ending: Ending) -> Self {
        Self { writer: BufWriter::new(file), ending }
    }

    fn beside(target: PathBuf, mode: u32) -> io::Result<Self> {
        let folder = target.parent().unwrap_or(&target);
        let permissions = Permissions::from_mode(mode & 0o777);
        let temporary = Builder::new().prefix(".rex-").permissions(permissions).tempfile_in(folder);
        // Its error would name the temporary file, which means nothing to the user.
        let reworded = |error: io::Error| match error.kind() {
            kind @ ErrorKind::NotFound => {
                io::Error::new(kind, format!("the folder {} does not exist", folder.display()))
            }
            kind => kind.into(),
        };
        let (file, temporary) = temporary.map_err(reworded)?.into_parts();
        Ok(Self::new(file, Ending::Rename { temporary, target }))
    }

    fn replacing(target: &Path, existing: &Metadata) -> io::Result<Self> {
        let output = Self::beside(target.into(), 0o600)?;
        let file = output.writer.get_ref();
        fchown(file, Some(existing.uid()), Some(existing.gid()))?;
        file.set_permissions(existing.permissions())?;
        Ok(output)
    }

    fn copying_into(target: File) -> io::Result<Self> {
        let (file, temporary) = Builder::new().prefix("rex-").tempfile()?.into_parts();
        Ok(Self::new(file, Ending::CopyInto { temporary, target }))
    }

    /// The empty file that [`finish`](Self::finish) puts in place, for a library that wants a
    /// path to write to. `None` for a pipe or a device.
    pub fn temporary_path(&self) -> Option<&Path> {
        match &self.ending {
            Ending::Flush => None,
            Ending::Rename { temporary, .. } | Ending::CopyInto { temporary, .. } => {
                Some(temporary)
            }
        }
    }

    pub fn finish(self) -> io::Result<()> {
        let written = self.writer.into_inner()?;
        match self.ending {
            Ending::Flush => Ok(()),
            Ending::Rename { temporary, target } => {
                written.sync_all()?;
                match temporary.persist(&target) {
                    Ok(()) => Ok(()),
                    // A container's single-file mount can't be renamed over.
                    Err(failure) if failure.error.kind() == ErrorKind::ResourceBusy => {
                        copy(written, File::options().write(true).open(target)?)
                    }
                    Err(failure) => Err(failure.error),
                }
            }
            Ending::CopyInto { target, .. } => copy(written, target),
        }
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn copy(mut source: File, mut target: File) -> io::Result<()> {
    source.rewind()?;
    let length = io::copy(&mut source, &mut target)?;
    target.set_len(length)?;
    target.sync_all()
}

fn is_forbidden(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
}

/// The file behind such a path is one that the caller holds open, and expects to be added to.
fn names_a_descriptor(path: &Path) -> bool {
    let folders = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
    folders.iter().any(|folder| path.starts_with(folder))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::unix::fs::{FileTypeExt, symlink};

    fn write(path: &Path, text: &str) {
        let mut output = OutputFile::create(path).unwrap();
        output.write_all(text.as_bytes()).unwrap();
        output.finish().unwrap();
    }

    #[test]
    fn links_and_the_mode_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let [real, soft, hard] = ["real", "soft", "hard"].map(|name| folder.path().join(name));
        symlink("real", &soft).unwrap();
        write(&soft, "through a dangling link");
        fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
        write(&soft, "second");
        assert_eq!(fs::read_to_string(&real).unwrap(), "second");
        fs::hard_link(&real, &hard).unwrap();
        write(&real, "3");
        assert_eq!(fs::read_to_string(&hard).unwrap(), "3");
        assert!(soft.is_symlink());
        assert_eq!(real.metadata().unwrap().mode() & 0o777, 0o640);
    }

    #[test]
    fn unfinished_output_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        write(&path, "old");
        OutputFile::create(&path).unwrap().write_all(b"half").unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn missing_folder_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let error = OutputFile::create(&folder.path().join("nowhere/out")).err().unwrap();
        assert!(error.to_string().ends_with("/nowhere does not exist"), "{error}");
    }

    #[test]
    fn pipe_is_written_through() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("pipe");
        nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| write(&path, "text"));
            assert_eq!(fs::read_to_string(&path).unwrap(), "text");
        });
        assert!(path.metadata().unwrap().file_type().is_fifo());
    }
}
