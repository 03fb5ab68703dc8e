//! Runs one test file.
//!
//! The file gets a site of its own, on a fresh memory database. The test itself runs in one more
//! worker, with that site's services, so that `db.*` and the rest see what the routes see. No job
//! runner is started, so jobs wait for `run-jobs()` and schedules never tick.

use super::caller::TestCaller;
use crate::site::Site;
use crate::site::server::Server;
use anyhow::anyhow;
use rex_config::Config;
use rex_engine::entropy::RequestId;
use rex_engine::failure::Cause;
use rex_engine::invocation::{Invocation, Session};
use rex_engine::pool::{Generation, Pool, PoolLimits, Spawner};
use rex_project::PendingRelease;
use rex_project::SiteSource;
use rex_protocol::{Input, Script, ScriptId, Setup};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// For each file. A test has no gas limit.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Gives the report of the test's failure, if it fails. An error means that the site won't start.
pub(super) async fn run(
    source: &SiteSource,
    spawner: &Spawner,
    script: Script,
) -> anyhow::Result<Option<String>> {
    rex_system::clock::reset();
    let pending = PendingRelease::read(source)?;
    let site = Site::start(source.clone(), pending, spawner.clone()).await?;
    let server = Arc::new(Server::new(Config::default(), vec![site]));
    let pool = Pool::new("", spawner.clone(), None);
    let mut caller = TestCaller::new(server.clone());
    let result = invoke(&server.sites[0], &pool, script, &mut caller).await;
    tokio::join!(server.close(), pool.close());
    // A test that makes such a fetch itself may first fail on the `none` that it gave.
    let missed = caller.stubs.check().err().map(|it| it.to_string());
    Ok(result.err().map(|error| {
        let error = format!("{error:#}");
        let missed = missed.filter(|it| !error.contains(it)).map(|it| format!("\n{it}"));
        format!("{error}{}{}", missed.unwrap_or_default(), caller.history)
    }))
}

async fn invoke(
    site: &Site,
    pool: &Pool,
    script: Script,
    caller: &mut TestCaller,
) -> anyhow::Result<()> {
    let release = site.release();
    let generation = Arc::new(Generation {
        number: 1,
        limits: PoolLimits { workers: 1, ..release.generation.limits },
        setup: test_setup(&release.generation.setup, script),
    });
    pool.adopt(generation.clone()).await?;
    let invocation = Invocation {
        id: RequestId::random(),
        pool,
        generation: &generation,
        services: &release.services,
        chain: &[ScriptId(0)],
        gas: 0,
        began: Instant::now(),
        timeout: TIMEOUT,
    };
    match invocation.run(Input::Empty, caller, &mut Session::default()).await.into_outcome() {
        Ok(_) => caller.stubs.check(),
        Err(ending) => Err(match ending.into_failure().cause {
            Cause::Script(place) => anyhow!("{place:#}"),
            Cause::Text(text) => anyhow!(text),
        }),
    }
}

/// The test, as script 0, and the site's shared code.
fn test_setup(site: &Setup, test: Script) -> Setup {
    let mut scripts = vec![test];
    let mut library = Vec::new();
    for (name, id) in &site.library {
        library.push((name.clone(), ScriptId(scripts.len() as u32)));
        scripts.push(site.scripts[id.0 as usize].clone());
    }
    Setup { scripts, library, testing: true, ..site.clone() }
}
