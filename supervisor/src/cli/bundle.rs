//! `bundle`: checks the project, and writes one executable that serves it.

use super::check::Report;
use super::target::Target;
use anyhow::Context;
use rex_config::Overrides;
use rex_project::BundlePlan;
use rex_project::output_file::OutputFile;
use std::io::{self, Write};
use std::path::Path;

pub(super) fn run(target: &Target, output: &Path) -> anyhow::Result<()> {
    let (project, sites) = target.discover(Overrides::default())?;
    let report = Report::of(&sites);
    report.print(io::stderr())?;
    anyhow::ensure!(report.passes(), "nothing was written to {}", output.display());
    let plan = BundlePlan::new(&project, output)?;
    let cannot_write = || format!("cannot write {}", output.display());
    let mut file = OutputFile::create_executable(output).with_context(cannot_write)?;
    let left_out = plan.write(&mut file).with_context(cannot_write)?;
    file.finish().with_context(cannot_write)?;
    for (path, kind) in left_out {
        writeln!(io::stderr(), "left out {path:?}, which looks like {kind}")?;
    }
    Ok(writeln!(io::stdout(), "wrote {}", output.display())?)
}
