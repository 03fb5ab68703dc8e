//! Runs a recorded failure against a project's present code, in a worker of its own. It has no
//! database, client or other service, so it can't perform an effect.

use super::playback::{Missing, Playback};
use super::recording::{Contents, Recording, StoredInput, StoredStart};
use super::secrets::Secrets;
use crate::budget::Budget;
use crate::effects::End;
use crate::entropy::RequestId;
use crate::pool::{Admission, Event, Generation, Pool, PoolLimits, Spawner, Submission};
use anyhow::{Context, bail};
use hyper::{Method, Uri};
use rex_project::PendingRelease;
use rex_project::routes::{Action, UrlPath};
use rex_protocol::{
    Answer, Call, Diagnostic, Input, JobAttempt, Outcome, Place, Purpose, Request, RunUpdate,
    ScriptId, Setup, Start, encode_exactly,
};
use rex_system::clock;
use std::sync::Arc;
use std::time::Duration;

pub struct Replay {
    project: PendingRelease,
    generation: Arc<Generation>,
    contents: Contents,
    stand_ins: Vec<String>,
}

pub struct ReplayedCall<'a> {
    pub call: &'a Call,
    /// `file:line`.
    pub place: String,
    pub answer: Result<&'a Answer, Missing>,
}

pub enum ReplayEnd {
    /// The scripts came to an end, which may be a failure.
    Done { outcome: Outcome, has_failed: bool },
    /// They made the same writes as the recorded run, and those could not be committed.
    FailedCommit,
    /// At the last call that was shown.
    Stopped(Diagnostic, Missing),
}

/// What the chains of one replay share.
struct Stage<'a, F> {
    pool: &'a Pool,
    generation: &'a Arc<Generation>,
    playback: Playback<'a>,
    show: F,
    /// A job's, until a request has set its own.
    gas: u64,
    timeout: Duration,
}

impl Replay {
    pub fn new(recording: &Recording, project: PendingRelease) -> anyhow::Result<Self> {
        if let Some(flaw) = project.flaws.first() {
            bail!("{flaw}");
        }
        let mut setup = Setup { reads_ahead: false, ..project.setup.clone() };
        let (contents, stand_ins) =
            recording.open(&mut setup.secrets).context("the recording can't be read")?;
        let limits = PoolLimits { workers: 1, ..(&project.project.config.workers).into() };
        let generation = Arc::new(Generation { number: 1, limits, setup });
        Ok(Self { project, generation, contents, stand_ins })
    }

    /// The secrets that the recorded run had, and for which this one has made-up values.
    pub fn stand_ins(&self) -> &[String] {
        &self.stand_ins
    }

    /// All that the run has, by name.
    pub fn secrets(&self) -> &[(String, String)] {
        &self.generation.setup.secrets
    }

    /// An error means that the scripts could not be run to their end.
    pub async fn run(
        self,
        spawner: Spawner,
        show: impl FnMut(ReplayedCall<'_>),
    ) -> anyhow::Result<ReplayEnd> {
        let pool = Pool::new("", spawner, None);
        let end = self.run_in(&pool, show).await;
        pool.close().await;
        end
    }

    async fn run_in(
        self,
        pool: &Pool,
        show: impl FnMut(ReplayedCall<'_>),
    ) -> anyhow::Result<ReplayEnd> {
        let Self { project, generation, contents, .. } = self;
        let Contents { input, starts, calls, end } = contents;
        let first = *starts.first().context("the recording has no start")?;
        pool.adopt(generation.clone()).await?;
        let secrets = Secrets::new(&generation.setup.secrets);
        let playback = Playback::new(calls, end, secrets, first.seed.into_array());
        let rex_config::Jobs { gas_limit: gas, timeout, .. } = project.project.config.jobs;
        let mut stage = Stage { pool, generation: &generation, playback, show, gas, timeout };
        let end = match input {
            StoredInput::Request(it) => stage.request(&project, it.request(), &starts).await?,
            StoredInput::Job { id, name, data, attempt, attempts } => {
                let script = project.routes.job(&name);
                let script = script.with_context(|| format!("the project has no job {name:?}"))?;
                let input = Input::Job(JobAttempt { id, name, data, attempt, attempts });
                stage.chain(&[script], input, first).await?
            }
        };
        let seems_mended = matches!(end, ReplayEnd::Done { has_failed: false, .. });
        let is_not = seems_mended && stage.playback.repeats_a_failed_commit();
        Ok(if is_not { ReplayEnd::FailedCommit } else { end })
    }
}

impl<F: FnMut(ReplayedCall<'_>)> Stage<'_, F> {
    /// Routes it afresh, since scripts may have been added or moved, and follows its rewrites.
    async fn request(
        &mut self,
        project: &PendingRelease,
        mut request: Request<'_>,
        starts: &[StoredStart],
    ) -> anyhow::Result<ReplayEnd> {
        let method: Method = request.method.parse()?;
        let asked: Uri = request.target.parse()?;
        let path = || Some(UrlPath::parse(asked.path()).ok()?.normalized());
        let limits = project.project.config.limits_for(path);
        (self.gas, self.timeout) = (limits.gas_limit, limits.timeout);
        request.memory_limit = Some(limits.memory_limit);
        for &start in starts {
            let uri: Uri = request.target.parse()?;
            let path = UrlPath::parse(uri.path())?;
            let found = project.routes.find(&path, &method);
            let chain = project.routes.chain(found.route, &path);
            let (scripts, purpose) = match found.action {
                Action::Run => (chain.scripts(), Purpose::Handler),
                _ => (chain.middleware(), Purpose::Middleware),
            };
            let input = Input::Request(Request {
                purpose,
                path: found.route.script_path(&path),
                query: uri.query().unwrap_or_default().into(),
                params: found.route.params(&path),
                named_by_url: chain.named_by_url().to_vec(),
                body_wait: start.body_wait(),
                ..request.clone()
            });
            match self.chain(scripts, input, start).await? {
                ReplayEnd::Done { outcome: Outcome::Rewrite { headers, url }, .. } => {
                    request.target = rex_http::url::encode_whole(&url).to_string().into();
                    request.response_headers = headers;
                }
                ReplayEnd::Done { outcome: Outcome::Passed(_), .. }
                    if matches!(found.action, Action::NotFound | Action::WrongMethod(_)) =>
                {
                    bail!("the project has no route for {method} {}", uri.path())
                }
                ReplayEnd::Done { outcome: Outcome::NeedsBody(_), .. } => {
                    let file = &found.route.file;
                    bail!("{file}: a script reads bytes of the large body that were not recorded")
                }
                end => return Ok(end),
            }
        }
        bail!("the request is rewritten to {}, and no script was recorded for that", request.target)
    }

    async fn chain(
        &mut self,
        chain: &[ScriptId],
        input: Input<'_>,
        StoredStart { seed, mut now_ms, began_micros, .. }: StoredStart,
    ) -> anyhow::Result<ReplayEnd> {
        let is_job = matches!(input, Input::Job(_));
        let start = Start {
            chain: chain.into(),
            input,
            gas: self.gas,
            seed: seed.into_array(),
            now_ms,
            began_micros,
            files_version: Start::UNCACHED_FILES,
        };
        let submitted = self.pool.submit(Submission {
            generation: self.generation.clone(),
            start: encode_exactly(&start),
            admission: Admission::Begun,
            script: chain.last().copied().unwrap_or(ScriptId(0)),
            id: RequestId::random(),
            deadline: clock::now() + self.timeout,
        });
        let handle = submitted.map_err(|refusal| anyhow::anyhow!("{refusal}"))?;
        // A large frame must have a permit, though nothing here competes for memory.
        let budget = Budget::new(u32::MAX.into(), 1, 1).share();
        loop {
            let (assumed, event) = handle.next().await;
            for (place, call) in assumed {
                match self.answer(place, &call) {
                    Ok((Answer::Error(cause), _)) => return Ok(self.failed(place, &call, &cause)),
                    Ok(_) => {}
                    Err(end) => return Ok(*end),
                }
            }
            match event {
                Event::Call { place, call, .. } => match self.answer(place, &call) {
                    Ok((answer, moved_to)) => {
                        // Calls may now come in another order, and the clock must not step back.
                        let update = moved_to.map(|recorded| recorded.max(now_ms));
                        now_ms = update.unwrap_or(now_ms);
                        let update = RunUpdate { now_ms: update, ..RunUpdate::default() };
                        handle.resume(update, encode_exactly(&answer));
                    }
                    Err(end) => return Ok(*end),
                },
                Event::Assumed => {}
                Event::Offer { memory, .. } => handle.accept_offer(budget.charge(memory)),
                Event::Done { outcome, .. } => {
                    let has_failed = match End::after(&outcome) {
                        end if is_job => !end.is_some_and(End::is_success),
                        end => matches!(end, Some(End::Answer(500..) | End::Error | End::GaveUp)),
                    };
                    return Ok(ReplayEnd::Done { outcome, has_failed });
                }
                Event::Lost | Event::TooManyCrashes => bail!("the script killed its worker"),
                Event::Refused(refusal) => bail!("{refusal}"),
                Event::Expired => bail!("the script was still computing after timeout_ms"),
            }
        }
    }

    fn answer(
        &mut self,
        place: Place,
        call: &Call,
    ) -> Result<(Answer, Option<u64>), Box<ReplayEnd>> {
        let answered = self.playback.answer(call);
        (self.show)(ReplayedCall {
            call,
            place: format!("{}:{}", self.generation.script_path(place.script), place.line),
            answer: answered.as_ref().map(|(answer, _)| answer).map_err(|missing| *missing),
        });
        answered.map_err(|missing| {
            let at = self.generation.setup.diagnostic(place, call.rules().name.to_owned());
            Box::new(ReplayEnd::Stopped(at, missing))
        })
    }

    /// For the error of a call that the run didn't wait for.
    fn failed(&self, place: Place, call: &Call, cause: &str) -> ReplayEnd {
        let message = format!("{}: {cause}", call.rules().name);
        let cause = self.generation.setup.diagnostic(place, message);
        let outcome = Outcome::Failed { kind: rex_protocol::FailureKind::Script, cause };
        ReplayEnd::Done { outcome, has_failed: true }
    }
}
