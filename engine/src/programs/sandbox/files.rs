//! Which files a program can open, as Landlock rules.

use crate::programs::control::Launch;
use anyhow::{Context, Result, bail};
use landlock::{
    ABI, Access, AccessFs, AccessNet, LandlockStatus, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetStatus, Scope, path_beneath_rules,
};
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

/// A program's `$PATH`.
pub(in crate::programs) const PATH: &str = "/usr/local/bin:/usr/bin:/bin";

const SYSTEM_FOLDERS: [&str; 7] =
    ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/var/cache/fontconfig"];

/// What loaders, interpreters and converters need of `/etc`. None of it holds secrets or users.
const ETC_NAMES: [&str; 11] = [
    "alternatives",
    "fonts",
    "ld.so.cache",
    "locale.alias",
    "localtime",
    "magic",
    "mime.types",
    "papersize",
    "perl",
    "ssl/openssl.cnf",
    "timezone",
];

/// The same, for names that end in a version.
const ETC_PREFIXES: [&str; 4] = ["ImageMagick-", "java-", "ld-musl-", "python3"];

/// What every program can read and execute. Some may not exist.
pub(in crate::programs) fn system_paths() -> Vec<PathBuf> {
    let etc = Path::new("/etc");
    let mut paths: Vec<PathBuf> = SYSTEM_FOLDERS.iter().map(PathBuf::from).collect();
    paths.extend(ETC_NAMES.iter().map(|name| etc.join(name)));
    for entry in fs::read_dir(etc).into_iter().flatten().flatten() {
        let name = entry.file_name();
        if ETC_PREFIXES.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
        {
            paths.push(entry.path());
        }
    }
    paths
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
