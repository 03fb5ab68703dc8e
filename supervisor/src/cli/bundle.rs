//! `bundle`: checks the project, and writes one executable that serves it.

use super::check::Report;
use super::target::Target;
use rex_config::Overrides;
use std::io::{self, Write};
use std::path::Path;

pub(super) fn run(target: &Target, output: &Path) -> anyhow::Result<()> {
    let (project, sites) = target.discover(Overrides::default())?;
    let report = Report::of(&sites);
    report.print(io::stderr())?;
    anyhow::ensure!(report.passes(), "nothing was written to {}", output.display());
    for (path, kind) in crate::project::bundle::write(&project, output)? {
        writeln!(io::stderr(), "left out {path:?}, which looks like {kind}")?;
    }
    Ok(writeln!(io::stdout(), "wrote {}", output.display())?)
}
