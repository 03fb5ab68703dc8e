//! Decides what leaves a trace, and has a task of its own store it. A request only puts a draft in a
//! queue, and if that is full the draft is dropped.

use super::finished::{Finished, ShortCause, Work};
use super::masking::masked;
use super::rate::Rate;
use super::recording::Recording;
use super::rows;
use super::secrets::Secrets;
use super::trace::{Summary, Trace, TracedCall, VERSION};
use crate::failure::{ErrorCode, Failure};
use crate::invocation::{Recorder, Timeline};
use crate::pool::Generation;
use crate::release::Release;
use parking_lot::Mutex;
use rex_store::{Batch, Store, StoreError};
use rex_system::clock;
use std::fmt::Display;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{sleep, timeout};

/// They wait here while the database is away.
const MAX_QUEUED: usize = 512;
const MAX_WAIT: Duration = Duration::from_secs(600);
/// Their recorders hold memory that requests need. Past this, a draft loses its own.
const MAX_QUEUED_BYTES: usize = 2 * Recorder::MAX_BYTES;
/// The most that are stored in one step, unless one has a recording.
const MAX_AT_ONCE: usize = 64;
/// The recordings' total is checked each time that so much has been added.
const TRIM_AFTER_BYTES: usize = 4 << 20;
const OUTAGE_PAUSE: Duration = Duration::from_secs(1);
/// What room a full database has left is for requests, so no trace is made for this long.
const FULL_PAUSE: Duration = Duration::from_secs(60);
/// How long a shutdown waits for the last traces to be stored.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// A client may send any word as its method.
const METHODS: [&str; 9] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];

/// It keeps nothing until it is [started](Self::start).
pub struct Keeper {
    queue: OnceLock<mpsc::Sender<Message>>,
    rate: Mutex<Rate>,
    /// A permit for each byte that queued recorders may hold.
    room: Arc<Semaphore>,
}

impl Default for Keeper {
    fn default() -> Self {
        let room = Arc::new(Semaphore::new(MAX_QUEUED_BYTES));
        Self { queue: OnceLock::new(), rate: Mutex::default(), room }
    }
}

enum Message {
    Keep(Box<Draft>),
    /// Answered once all that came before it is stored.
    Flush(oneshot::Sender<()>),
}

type QueuedRecorder = (Box<Recorder>, OwnedSemaphorePermit);

/// A trace before the work of making it.
struct Draft {
    /// It has no cause yet, and no recording.
    summary: Summary,
    cause: Option<ShortCause>,
    began: Instant,
    timeline: Timeline,
    generation: Arc<Generation>,
    recorder: Option<QueuedRecorder>,
    queued: Instant,
    settings: rex_config::Trace,
}

impl Keeper {
    pub fn start(&self, site: &str, store: Store) {
        let (queue, messages) = mpsc::channel(MAX_QUEUED);
        if self.queue.set(queue).is_ok() {
            let writer = Writer {
                site: site.to_owned(),
                store,
                unchecked_bytes: TRIM_AFTER_BYTES,
                has_warned: false,
            };
            tokio::spawn(writer.run(messages));
        }
    }

    /// Is shown every request and attempt.
    pub fn observe(&self, it: &Finished<'_>, recorder: Option<Box<Recorder>>, release: &Release) {
        let (settings, error) = (release.config().trace, it.error());
        let (source, is_slow) = match it.work {
            Work::Request { route, .. } => (route, it.duration > settings.slow),
            Work::Job { name, .. } => (name, false),
        };
        if let Some(Failure { code: ErrorCode::DbUnavailable, cause }) = it.failure
            && StoreError::may_mean_full(&cause.to_string())
        {
            self.rate.lock().pause(FULL_PAUSE, clock::now());
        }
        if (error.is_some() || is_slow)
            && settings.keep > 0
            && let Some(Ok(place)) = self.queue.get().map(mpsc::Sender::try_reserve)
            && self.rate.lock().allows((source, error), clock::now())
        {
            let recorder = recorder.filter(|_| error.is_some()).and_then(|recorder| {
                let room =
                    self.room.clone().try_acquire_many_owned(recorder.bytes() as u32).ok()?;
                Some((recorder, room))
            });
            place.send(Message::Keep(Box::new(Draft::of(it, recorder, settings))));
        }
    }

    pub(crate) async fn flush(&self) {
        let Some(queue) = self.queue.get() else { return };
        let (done, flushed) = oneshot::channel();
        let flush = async { tokio::join!(queue.send(Message::Flush(done)), flushed) };
        timeout(FLUSH_TIMEOUT, flush).await.ok();
    }
}

impl Draft {
    fn of(
        it: &Finished<'_>,
        recorder: Option<QueuedRecorder>,
        settings: rex_config::Trace,
    ) -> Self {
        let (method, route, status, job_id, attempt) = match it.work {
            Work::Request { method, route, status } => {
                let method = if METHODS.contains(&method) { method } else { "OTHER" };
                (Some(method.to_owned()), route.to_owned(), Some(status), None, None)
            }
            Work::Job { name, id, attempt } => {
                (None, format!("job {name}"), None, Some(id.to_owned()), Some(attempt))
            }
        };
        let summary = Summary {
            version: VERSION,
            id: it.id.to_string(),
            time_ms: clock::since_epoch().saturating_sub(clock::since(it.began)).as_millis() as u64,
            micros: it.duration.as_micros() as u64,
            method,
            route,
            status,
            job_id,
            attempt,
            error: it.error().map(str::to_owned),
            place: None,
            cause: None,
            recording_bytes: 0,
        };
        let cause = it.failure.map(|failure| ShortCause::of(&failure.cause));
        let (timeline, generation) = (it.timeline.clone(), it.generation.clone());
        Self {
            summary,
            cause,
            began: it.began,
            timeline,
            generation,
            recorder,
            queued: clock::now(),
            settings,
        }
    }

    fn trace(&self) -> Trace {
        let setup = &self.generation.setup;
        let secrets = Secrets::new(&setup.secrets);
        let recording = self.recorder.as_ref().and_then(|(it, _)| Recording::of(it, &secrets));
        let mut summary = self.summary.clone();
        summary.recording_bytes = recording.as_ref().map_or(0, |it| it.bytes().len());
        if let Some(ShortCause { file, place, message }) = &self.cause {
            summary.place.clone_from(place);
            // A recording has the user's data anyway.
            summary.cause = Some(match recording {
                Some(_) => secrets.named_in_text(message),
                None => masked(message, file.as_deref(), setup),
            });
        }
        let micros_at = |at: Instant| at.saturating_duration_since(self.began).as_micros() as u64;
        let calls = self.timeline.steps().iter().map(|step| TracedCall {
            name: step.name.to_owned(),
            place: step
                .place
                .map(|at| format!("{}:{}", self.generation.script_path(at.script), at.line)),
            start_micros: micros_at(step.began),
            micros: step
                .ended
                .map_or(summary.micros, micros_at)
                .saturating_sub(micros_at(step.began)),
            is_cut_short: step.ended.is_none(),
        });
        let calls = calls.collect();
        Trace { summary, calls, calls_left_out: self.timeline.left_out(), recording }
    }
}

struct Writer {
    site: String,
    store: Store,
    /// Of the recordings that were added since the last trim.
    unchecked_bytes: usize,
    /// Since a trace was last stored.
    has_warned: bool,
}

impl Writer {
    async fn run(mut self, mut messages: mpsc::Receiver<Message>) {
        while let Some(first) = messages.recv().await {
            let (mut drafts, mut next, mut flush) = (Vec::new(), Some(first), None);
            while let Some(message) = next.take() {
                match message {
                    Message::Flush(done) => flush = Some(done),
                    Message::Keep(draft) => {
                        if draft.recorder.is_none() && drafts.len() + 1 < MAX_AT_ONCE {
                            next = messages.try_recv().ok();
                        }
                        drafts.push(*draft);
                    }
                }
            }
            if let Err(cause) = self.keep(drafts).await {
                self.warn(cause);
            }
            flush.map(|done| done.send(()));
        }
    }

    fn warn(&mut self, cause: impl Display) {
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(site = self.site, "cannot keep traces: {cause}");
        }
    }

    async fn keep(&mut self, drafts: Vec<Draft>) -> anyhow::Result<()> {
        let Some(&Draft { settings, queued, .. }) = drafts.last() else { return Ok(()) };
        // The drafts come back, since their recorders pay for the batch.
        let (batch, bytes, _drafts) = tokio::task::spawn_blocking(move || {
            let (mut batch, mut bytes) = (Batch::default(), 0);
            for trace in drafts.iter().map(Draft::trace) {
                bytes += trace.summary.recording_bytes;
                rows::add(&mut batch, trace, settings.max_age);
            }
            (batch, bytes, drafts)
        })
        .await?;
        loop {
            match self.store.apply(batch.clone()).await {
                Err(cause @ StoreError::Unavailable(_))
                    if !StoreError::may_mean_full(&cause.to_string())
                        && clock::since(queued) < MAX_WAIT =>
                {
                    self.warn(cause);
                    sleep(OUTAGE_PAUSE).await;
                }
                result => break result.map(drop)?,
            }
        }
        self.has_warned = false;
        self.unchecked_bytes += bytes;
        let may_be_too_large = bytes > 0 && self.unchecked_bytes >= TRIM_AFTER_BYTES;
        if may_be_too_large || rows::count(&self.store).await? > settings.keep as u64 {
            rows::trim(&self.store, settings.keep).await?;
            self.unchecked_bytes = 0;
        }
        Ok(())
    }
}
