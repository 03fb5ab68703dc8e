//! How this process was started, kept so that its successor can be started in the same way.

use rex_project::working_directory;
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Its paths keep their symlinks, which a deploy may have swapped by the time of the upgrade.
pub(crate) struct Relaunch {
    executable: PathBuf,
    working_directory: Option<PathBuf>,
}

impl Relaunch {
    /// Call it at start-up, while `$PWD` still names the working directory.
    pub(crate) fn of_this_process() -> Self {
        let working_directory = working_directory().ok();
        let started_by = path_given_to_exec().unwrap_or_default();
        let executable = working_directory.clone().unwrap_or_default().join(started_by);
        Self { executable: executable.components().collect(), working_directory }
    }

    pub(super) fn executable(&self) -> &Path {
        &self.executable
    }

    pub(super) fn command(&self) -> Command {
        let mut command = Command::new(&self.executable);
        let mut arguments = std::env::args_os();
        command.arg0(arguments.next().unwrap_or_default()).args(arguments);
        if let Some(folder) = self.working_directory.as_ref().filter(|folder| folder.is_dir()) {
            command.current_dir(folder);
        }
        command
    }
}

/// `/proc/self/exe` has its symlinks resolved, and `argv[0]` may be a bare name or anything at all.
#[allow(unsafe_code)]
fn path_given_to_exec() -> Option<PathBuf> {
    // SAFETY: getauxval has no preconditions.
    let address = unsafe { libc::getauxval(libc::AT_EXECFN) };
    if address == 0 {
        return std::env::current_exe().ok();
    }
    // SAFETY: AT_EXECFN is the address of a C string that lasts as long as the process.
    let path = unsafe { CStr::from_ptr(address as *const libc::c_char) };
    Some(OsStr::from_bytes(path.to_bytes()).into())
}
