//! Which project a command is about.

use super::WrongUsage;
use crate::project::{Project, Source, bundle};
use crate::site::Blueprint;
use rex_config::Overrides;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Target {
    /// The project, or its routes folder [default: .]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Target {
    /// The root project and its sites, under these flags and the environment.
    pub(super) fn discover(&self, flags: Overrides) -> anyhow::Result<(Project, Vec<Blueprint>)> {
        let from_env =
            Overrides::from_env(crate::environment()).map_err(|it| WrongUsage(it.to_string()))?;
        Blueprint::discover(self.source()?, flags.or(from_env))
    }

    fn source(&self) -> anyhow::Result<Source> {
        match (bundle::embedded()?, &self.dir) {
            (Some(bundled), None) => Ok(bundled),
            (Some(_), Some(_)) => {
                Err(WrongUsage("this executable holds its own project; leave out --dir".into())
                    .into())
            }
            (None, None) => Ok(Source::Folder(std::env::current_dir()?)),
            (None, Some(dir)) => Ok(Source::Folder(std::path::absolute(dir)?)),
        }
    }
}
