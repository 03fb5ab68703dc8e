//! Which project a command is about.

use super::WrongUsage;
use rex_config::Overrides;
use rex_project::SiteSource;
use rex_project::{Bundle, Project, ProjectSource, working_directory};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(super) struct Target {
    /// The project, or its routes folder [default: .]
    #[arg(short, long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Target {
    /// The root project and its sites, under these flags and the environment.
    pub(super) fn discover(&self, flags: Overrides) -> anyhow::Result<(Project, Vec<SiteSource>)> {
        let from_env = Overrides::from_env(rex_system::environment())
            .map_err(|it| WrongUsage(it.to_string()))?;
        SiteSource::discover(self.source()?, flags.or(from_env))
    }

    fn source(&self) -> anyhow::Result<ProjectSource> {
        match (Bundle::embedded()?, &self.dir) {
            (Some(bundled), None) => Ok(ProjectSource::Bundle(bundled)),
            (Some(_), Some(_)) => {
                Err(WrongUsage("this executable holds its own project; leave out --dir".into())
                    .into())
            }
            (None, None) => Ok(ProjectSource::WorkingDirectory(working_directory()?)),
            (None, Some(dir)) => Ok(ProjectSource::Folder(absolute(dir)?)),
        }
    }
}

/// Resolves no symlink.
fn absolute(dir: &Path) -> std::io::Result<PathBuf> {
    let joined = if dir.is_absolute() { dir.into() } else { working_directory()?.join(dir) };
    // Without a final slash or dot, which would hide that the last step is a symlink.
    Ok(joined.components().collect())
}

/// The admin listener of a server that is given none in any other way. A service's unit sets it,
/// so that its own reload command works and the project's choice still wins.
pub(super) fn default_admin_address() -> Result<Option<String>, WrongUsage> {
    const VARIABLE: &str = "REX_DEFAULT_ADMIN";
    let value = std::env::var(VARIABLE).ok().filter(|value| !value.is_empty());
    let address = value.map(|value| Overrides::parse_admin(&value)).transpose();
    address.map_err(|cause| WrongUsage(format!("environment variable {VARIABLE}: {cause}")))
}
