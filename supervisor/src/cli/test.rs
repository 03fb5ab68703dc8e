//! `test`: runs a project's Rex tests against its real routes and workers, with no port.

mod caller;
mod file;
mod history;
mod jar;
mod stubs;

use super::target::Target;
use super::terminal::Palette;
use rex_config::{DbChoice, Overrides};
use rex_engine::pool::Spawner;
use rex_engine::threads::Threads;
use std::io::{self, Write};
use std::process::ExitCode;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// Run only the files whose path holds this text
    filter: Option<String>,
}

pub(super) async fn run(options: Options) -> anyhow::Result<ExitCode> {
    let flags = Overrides {
        db: Some(DbChoice::Memory),
        quiet: Some(true),
        workers: Some(2),
        ..Overrides::default()
    };
    let (root, sites) = options.target.discover(flags)?;
    crate::operations::logging::init(&root.config.log)?;
    let spawner = Spawner::start(Threads::start(1)?)?;
    let palette = Palette::of(&io::stdout());
    let mut passed = 0;
    let mut failed = 0;
    for source in sites {
        let source = source.with_env_file();
        for script in source.open()?.0.test_scripts()? {
            let name = format!("{} {}", source.name(), script.path).trim_start().to_owned();
            if !name.contains(options.filter.as_deref().unwrap_or_default()) {
                continue;
            }
            let failure = file::run(&source, &spawner, script).await?;
            crate::operations::logging::flush();
            match failure {
                None => {
                    passed += 1;
                    writeln!(io::stdout(), "{}    {name}", palette.good("ok"))?;
                }
                Some(report) => {
                    failed += 1;
                    let report = palette.mark_excerpts(&report, Palette::bad);
                    writeln!(io::stdout(), "{}  {name}\n{report}\n", palette.bad("FAIL"))?;
                }
            }
        }
    }
    anyhow::ensure!(
        passed + failed > 0,
        "found no test to run; tests are the project's tests/**/*.rex"
    );
    writeln!(io::stdout(), "{passed} passed, {failed} failed")?;
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
