//! `test`: runs a project's Rex tests against its real routes and workers, with no port.

mod caller;
mod file;
mod history;
mod jar;
mod stubs;

use super::target::Target;
use super::terminal::Palette;
use super::{WrongUsage, serve};
use rex_config::{DbChoice, DbUrl, Overrides};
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
    /// Give each file a new schema in this postgres:// database [default: memory]
    #[arg(long, value_name = "URL")]
    db: Option<String>,
}

pub(super) async fn run(options: Options) -> anyhow::Result<ExitCode> {
    let db = serve::parse_db(options.db.as_deref())?.unwrap_or(DbChoice::Memory);
    if !matches!(db, DbChoice::Memory | DbChoice::Server(DbUrl::Postgres(_))) {
        let advice =
            "each test needs an empty database; give --db a postgres:// URL, or leave it out";
        return Err(WrongUsage(advice.to_owned()).into());
    }
    let flags =
        Overrides { db: Some(db), quiet: Some(true), workers: Some(2), ..Overrides::default() };
    let (root, sites) = options.target.discover(flags)?;
    crate::operations::logging::init(&root.config.log)?;
    let spawner = Spawner::start(Threads::start(1)?)?;
    let palette = Palette::of(&io::stdout());
    let mut passed = 0;
    let mut failed = 0;
    for source in sites {
        let mut source = source.with_env_file();
        source.db.is_temporary = true;
        for script in source.open()?.0.test_scripts()? {
            let name = format!("{} {}", source.name(), script.path).trim_start().to_owned();
            if !name.contains(options.filter.as_deref().unwrap_or_default()) {
                continue;
            }
            source.db.schema =
                format!("rex_test_{}_{}", std::process::id(), rex_system::clock::unique_micros());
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
