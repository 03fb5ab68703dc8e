//! Which files a program can open, as Landlock rules.

use crate::programs::control::Launch;
use anyhow::{Context, Result, bail};
use landlock::{
    ABI, Access, AccessFs, AccessNet, LandlockStatus, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetStatus, Scope, path_beneath_rules,
};
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

/// A program's `$PATH`.
pub(in crate::programs) const PATH: &str = "/usr/local/bin:/usr/bin:/bin";

const SYSTEM_FOLDERS: [&str; 7] =
    ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/var/cache/fontconfig"];

/// What loaders, interpreters and converters need of `/etc`. A `*` at the end of a name stands for
/// a version. None of it holds secrets, which is why the settings of PHP-FPM's pools are left out.
#[rustfmt::skip]
const IN_ETC: &[&str] = &[
    "alternatives", "fonts", "ld.so.cache", "ld-musl-*", "locale.alias", "localtime", "timezone",
    "magic", "mime.types", "papersize", "ssl/openssl.cnf",
    "passwd", "group", "nsswitch.conf",
    "ImageMagick-*", "java-*", "perl", "python3*",
    "php/*/cgi", "php/*/cli", "php/*/mods-available", "php.ini", "php.d", "php*/php.ini", "php*/conf.d",
];

/// What every program can read and execute. Some may not exist.
pub(in crate::programs) fn system_paths() -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = SYSTEM_FOLDERS.iter().map(PathBuf::from).collect();
    let etc = Path::new("/etc");
    let in_etc = entries(etc);
    for pattern in IN_ETC {
        let mut found = vec![etc.to_owned()];
        for name in pattern.split('/') {
            let matching = |folder: &PathBuf| match name.strip_suffix('*') {
                None => vec![folder.join(name)],
                Some(start) if folder == etc => starting_with(start, &in_etc),
                Some(start) => starting_with(start, &entries(folder)),
            };
            found = found.iter().flat_map(matching).collect();
        }
        paths.append(&mut found);
    }
    paths
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn starting_with(start: &str, paths: &[PathBuf]) -> Vec<PathBuf> {
    let matches = |name: &OsStr| name.as_encoded_bytes().starts_with(start.as_bytes());
    paths.iter().filter(|path| path.file_name().is_some_and(matches)).cloned().collect()
}

/// Gives the version of Landlock that is enforced, so that the filter can make up for what it lacks.
pub(super) fn restrict(launch: &Launch, temp: &Path) -> Result<ABI> {
    let abi = if launch.old_landlock { ABI::V1 } else { ABI::V6 };
    let read = AccessFs::from_read(abi);
    let write = AccessFs::from_all(abi) & !(AccessFs::MakeChar | AccessFs::MakeBlock);
    let mut ruleset = Ruleset::default().handle_access(AccessFs::from_all(abi))?;
    if abi == ABI::V6 {
        ruleset = ruleset.handle_access(AccessNet::from_all(abi))?.scope(Scope::from_all(abi))?;
    }
    let status = ruleset
        .create()?
        .add_rules(path_beneath_rules(system_paths(), read))?
        .add_rules(path_beneath_rules(&launch.read, read))?
        .add_rules(path_beneath_rules(&launch.write, write))?
        .add_rules(path_beneath_rules([temp, Path::new("/dev/null")], write))?
        // A writable `/dev/zero` can be mapped as shared memory, which no limit counts.
        .add_rules(path_beneath_rules(["/dev/zero", "/dev/urandom"], AccessFs::ReadFile))?
        .add_rule(own_file(&launch.program)?)?
        .restrict_self()?;
    match status.landlock {
        LandlockStatus::Available { effective_abi, .. }
            if status.ruleset != RulesetStatus::NotEnforced =>
        {
            Ok(effective_abi.min(abi))
        }
        _ => bail!("this kernel has no Landlock, which needs Linux 5.13 and must be enabled"),
    }
}

fn own_file(program: &Path) -> Result<PathBeneath<File>> {
    let flags = OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
    let file = File::from(open(program, flags, Mode::empty()).context("cannot open its file")?);
    // A rule for a folder that took its place would cover all that is in there.
    anyhow::ensure!(file.metadata()?.is_file(), "it is no longer a plain file");
    Ok(PathBeneath::new(file, AccessFs::ReadFile | AccessFs::Execute))
}
