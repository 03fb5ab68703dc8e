//! One simulated supervisor: an engine with its workers, its budget and its way to the database.

use crate::network::{Line, Weather};
use crate::trace::note;
use crate::workers::Workers;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use rex_engine::budget::Budget;
use rex_engine::effects::events::Subscriber;
use rex_engine::effects::{Caller, Services};
use rex_engine::entropy::RequestId;
use rex_engine::failure::Failure;
use rex_engine::invocation::{Invocation, Session};
use rex_engine::pool::{Generation, Pool, PoolLimits};
use rex_engine::{Ending, Engine, Release, jobs};
use rex_project::{PendingRelease, ProjectSource, SiteSource};
use rex_protocol::{Answer, Head, Input, Outcome, Request, ScriptId};
use rex_store::Store;
use rex_system::clock;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const TIME_TO_TAKE_A_LARGE_REPLY: Duration = Duration::from_millis(50);

/// What supervisors serve.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    /// Beside this file.
    pub(crate) folder: &'static str,
    pub(crate) adjust: fn(&mut rex_config::Config),
}

impl Site {
    pub(crate) const USUAL: Self = Self { folder: "site", adjust: |_| {} };

    fn read(self, version: u32) -> PendingRelease {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/simulation").join(self.folder);
        let (_, sources) =
            SiteSource::discover(ProjectSource::Folder(folder), Default::default()).unwrap();
        let mut pending = PendingRelease::read(&sources[0]).unwrap();
        (self.adjust)(&mut pending.project.config);
        for script in &mut pending.setup.scripts {
            script.source = script.source.replace("version = 0", &format!("version = {version}"));
        }
        pending.facts = rex_worker::facts(&pending.setup);
        pending
    }
}

pub(crate) struct Supervisor {
    pub(crate) number: usize,
    pub(crate) line: Arc<Line>,
    pub(crate) workers: Workers,
    site: Site,
    engine: Arc<Engine>,
    budget: Budget,
    stopping: CancellationToken,
    killed: CancellationToken,
    /// Its requests, and the runner of its jobs.
    tasks: TaskTracker,
}

/// Takes the chunks of a streamed answer.
struct Client<F>(F);

impl<F: FnMut(&[u8]) + Send> Caller for Client<F> {
    fn write(&mut self, _: Option<Head>, chunk: Bytes) -> BoxFuture<'_, Answer> {
        self.0(&chunk);
        Box::pin(async { Answer::True })
    }
}

async fn adopt(pool: &Pool, pending: &PendingRelease, version: u32) -> Option<Arc<Generation>> {
    let limits = PoolLimits::from(&pending.project.config.workers);
    let number = u64::from(version) + 1;
    let generation = Arc::new(Generation { number, limits, setup: pending.setup.clone() });
    pool.adopt(generation.clone()).await.ok().map(|_| generation)
}

impl Supervisor {
    pub(crate) async fn start(
        number: usize,
        site: Site,
        version: u32,
        line: Arc<Line>,
        store: Store,
    ) -> Self {
        note(format_args!("{number} starts"));
        let pending = site.read(version);
        let budget = Budget::new(pending.project.config.server.buffer_limit, 64, 1);
        let (share, workers, name) = (budget.share(), Workers::new(), number.to_string());
        let pool = Pool::new(&name, workers.clone(), Some(share.clone()));
        let generation = adopt(&pool, &pending, version).await.expect("the site must load");
        let release = Release::new(pending, generation, |it| Services::new(it, store, share));
        let engine = Arc::new(Engine::new(&name, pool, release));
        let (stopping, killed, tasks) =
            (CancellationToken::new(), CancellationToken::new(), TaskTracker::new());
        let jobs = jobs::run(engine.clone(), stopping.clone());
        tasks.spawn_local(killed.clone().run_until_cancelled_owned(jobs));
        Self { number, line, workers, site, engine, budget, stopping, killed, tasks }
    }

    /// Reloads, with other code.
    pub(crate) async fn deploy(&self, version: u32) {
        note(format_args!("{} loads version {version}", self.number));
        let pending = self.site.read(version);
        let Some(generation) = adopt(&self.engine.pool, &pending, version).await else { return };
        let old = self.engine.release();
        self.engine.install(Release::new(pending, generation, |it| old.services.renewed(it)));
    }

    /// Runs the script of `routes/NAME.rex`. Gives `None` if the supervisor is killed meanwhile.
    pub(crate) async fn request(
        &self,
        name: &str,
        body: &[u8],
        on_chunk: impl FnMut(&[u8]) + Send,
    ) -> Option<Result<Outcome, Failure>> {
        let _under_way = self.tasks.token();
        let release = self.engine.release();
        let scripts = &release.generation.setup.scripts;
        let script = scripts.iter().position(|it| it.path == format!("routes/{name}.rex")).unwrap();
        let invocation = Invocation {
            id: RequestId::random(),
            pool: &self.engine.pool,
            generation: &release.generation,
            services: &release.services,
            chain: &[ScriptId(script as u32)],
            gas: 0,
            began: clock::now(),
            timeout: release.config().server.timeout,
        };
        let request = Request { method: "POST".into(), body: body.into(), ..Request::default() };
        let (mut client, mut session) = (Client(on_chunk), Session::default());
        let running = invocation.run(Input::Request(request), &mut client, &mut session);
        let result = self.killed.run_until_cancelled(running).await;
        if session.outcome_permit.is_some() {
            tokio::time::sleep(TIME_TO_TAKE_A_LARGE_REPLY).await;
        }
        let ending = result.filter(|_| !self.killed.is_cancelled())?;
        Some(ending.into_outcome().map_err(Ending::into_failure))
    }

    pub(crate) async fn subscribe(&self, last_id: u64) -> Result<Subscriber, Failure> {
        let (release, id) = (self.engine.release(), last_id.to_string());
        let Services { hub, store, budget, .. } = &release.services;
        release.services.listen().await?;
        Subscriber::open(hub, store, budget, "news".into(), Some(id.as_bytes())).await
    }

    /// As by SIGKILL: nothing more leaves it, but the writes that are on their way arrive.
    pub(crate) fn kill(&self) {
        note(format_args!("{} is killed", self.number));
        self.line.set(Weather::Dead);
        self.killed.cancel();
    }

    /// As by SIGTERM, unless it has been killed. It must then hold nothing.
    pub(crate) async fn stop(&self) {
        note(format_args!("{} stops", self.number));
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        self.engine.close().await;
        self.line.set(Weather::Dead);
        assert_eq!(self.workers.count(), 0, "a worker outlived its pool");
    }

    pub(crate) fn has_its_permits_back(&self) -> bool {
        let status = self.budget.status();
        [status.buffer_bytes, status.buffer_waiters, status.spill_bytes, status.descriptors]
            == [0; 4]
    }

    /// It has just its workers, and they hold no run.
    pub(crate) fn is_at_rest(&self) -> bool {
        let (status, wanted) =
            (self.engine.pool.status(), self.engine.release().generation.limits.workers);
        let is_idle = status.queued == 0 && status.workers.iter().all(|it| it.in_flight == 0);
        is_idle && status.ready_workers() == wanted && self.workers.count() == wanted
    }
}
