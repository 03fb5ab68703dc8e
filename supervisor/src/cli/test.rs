//! `test`: runs a project's Rex tests against its real routes and workers, with no port.
//!
//! Each file gets a site of its own, on a fresh memory database. The test itself runs in one more
//! worker, and its `request` calls go in through the front.

use super::target::Target;
use super::terminal::Palette;
use crate::entropy::{RequestId, random_bytes};
use crate::failure::Cause;
use crate::front::{self, Peer};
use crate::job::{Client, Job, now_ms};
use crate::metrics::Usage;
use crate::pool::{Generation, Nursery, Pool, Staffing, Work};
use crate::server::Server;
use crate::site::{Draft, Site};
use crate::threads::Threads;
use anyhow::anyhow;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::header::{HOST, HeaderValue};
use rex_config::{Config, DbChoice, Overrides};
use rex_protocol::{Answer, Head, HttpRequest, Request, Script, ScriptId, Setup, encode};
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// For each file. A test has no gas limit.
const TIMEOUT: Duration = Duration::from_secs(60);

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
    crate::logging::start(root.config.log.format)?;
    let (nursery, palette) = (Nursery::start(Threads::start(1)?)?, Palette::of(&io::stdout()));
    let (mut passed, mut failed) = (0, 0);
    for blueprint in &sites {
        for script in blueprint.open()?.0.test_scripts()? {
            let name = format!("{} {}", blueprint.name(), script.path).trim_start().to_owned();
            if !name.contains(options.filter.as_deref().unwrap_or_default()) {
                continue;
            }
            let site =
                Site::start(blueprint.clone(), Draft::read(blueprint)?, nursery.clone()).await?;
            let server = Arc::new(Server::new(Config::default(), vec![site]));
            let pool = Pool::new("", nursery.clone());
            let verdict = run_file(&server, &pool, script).await;
            tokio::join!(server.close(), pool.close());
            crate::logging::flush();
            match &verdict {
                Ok(()) => writeln!(io::stdout(), "{}    {name}", palette.good("ok"))?,
                Err(error) => {
                    writeln!(io::stdout(), "{}  {name}\n{error:#}\n", palette.bad("FAIL"))?
                }
            }
            *if verdict.is_ok() { &mut passed } else { &mut failed } += 1;
        }
    }
    anyhow::ensure!(
        passed + failed > 0,
        "found no test to run; tests are the project's tests/**/*.rex"
    );
    writeln!(io::stdout(), "{passed} passed, {failed} failed")?;
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn run_file(server: &Arc<Server>, pool: &Pool, script: Script) -> anyhow::Result<()> {
    let (release, now) = (server.sites[0].release(), Instant::now());
    let generation = Arc::new(Generation {
        number: 1,
        staffing: Staffing { workers: 1, ..release.generation.staffing },
        setup: Setup { scripts: vec![script], testing: true, ..release.generation.setup.clone() },
    });
    pool.adopt(generation.clone()).await?;
    let (files, script) = (release.effects.files.snapshot(now), ScriptId(0));
    let request = encode(&Request {
        chain: vec![script].into(),
        seed: random_bytes(),
        now_ms: now_ms(),
        files_version: files.version,
        ..Request::default()
    });
    let id = RequestId::new();
    let job = Job {
        id,
        pool,
        generation: &generation,
        effects: &release.effects,
        files: &files,
        client: &mut Tester(server.clone()),
        usage: &mut Usage::default(),
    };
    let work = Work {
        generation: generation.clone(),
        request,
        script,
        expected: Usage::default(),
        id,
        deadline: now + TIMEOUT,
    };
    job.run(work).await.map(drop).map_err(|failure| match failure.cause {
        Cause::Script(place) => anyhow!("{place:#}"),
        Cause::Text(text) => anyhow!(text),
    })
}

struct Tester(Arc<Server>);

impl Tester {
    async fn send(&self, asked: HttpRequest) -> anyhow::Result<Answer> {
        let builder =
            hyper::Request::builder().method(&*asked.method).uri(front::escape_url(&asked.url));
        let mut request = builder.body(Full::new(Bytes::from(asked.body)))?;
        *request.headers_mut() =
            front::header_map(&asked.headers).map_err(|failure| failure.cause)?;
        request.headers_mut().entry(HOST).or_insert(HeaderValue::from_static("localhost"));
        let peer = Arc::new(Peer::new(Ipv4Addr::LOCALHOST.into(), false));
        let (response, body) = front::exchange(self.0.clone(), request, peer).await.into_parts();
        // A subscription never ends, so a test gets its head alone.
        let subscribed = response.extensions.get::<front::Endless>().is_some();
        let body = if subscribed { Vec::new() } else { body.collect().await?.to_bytes().into() };
        let head =
            Head { status: response.status.as_u16(), headers: front::block_of(&response.headers) };
        Ok(Answer::Response { head, body })
    }
}

impl Client for Tester {
    async fn write(&mut self, _: Option<Head>, _: String) -> Answer {
        Answer::Error("a test has no client to write to".to_owned())
    }

    async fn test_request(&mut self, request: HttpRequest) -> Answer {
        self.send(request).await.unwrap_or_else(|error| Answer::Error(format!("{error:#}")))
    }
}
