//! The variables that a program starts with, and what they point to.

use super::control::{Launch, Role};
use super::sandbox;
use nix::unistd::{User, geteuid};
use std::ffi::OsString;
use std::path::Path;
use std::sync::OnceLock;
use std::{fs, io};

/// PHP's opcache needs shared memory, which the sandbox refuses, and one request gains nothing by it.
const PHP_SETTINGS: &str = "opcache.enable = 0\n";

/// The name of the server's user. The first call may block.
pub(super) fn user_name() -> &'static str {
    static NAME: OnceLock<String> = OnceLock::new();
    NAME.get_or_init(|| match User::from_uid(geteuid()) {
        Ok(Some(user)) => user.name,
        // A container may run under any number.
        Ok(None) | Err(_) => "rex".to_owned(),
    })
}

/// `temp` is the program's temporary folder. Of two variables with one name, the later counts.
pub(super) fn prepare(launch: &Launch, temp: &Path) -> io::Result<Vec<(String, OsString)>> {
    let mut variables: Vec<(&str, OsString)> = vec![
        ("PATH", sandbox::PATH.into()),
        ("LANG", "C.UTF-8".into()),
        ("HOME", temp.into()),
        ("TMPDIR", temp.into()),
        ("USER", (&launch.user).into()),
        ("LOGNAME", (&launch.user).into()),
    ];
    if launch.role == Role::Cgi {
        let php = temp.join(".php");
        fs::create_dir(&php)?;
        fs::write(php.join("sandbox.ini"), PHP_SETTINGS)?;
        // The empty first entry stands for the system's folder, whose files load the extensions.
        let mut folders = OsString::from(":");
        folders.push(php);
        variables.push(("PHP_INI_SCAN_DIR", folders));
        variables.push(("SCRIPT_FILENAME", (&launch.program).into()));
    }
    let variables = variables.into_iter().map(|(name, value)| (name.to_owned(), value));
    Ok(variables.chain(launch.env.iter().cloned()).collect())
}
