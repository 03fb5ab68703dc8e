//! What outlives one chain when a caller runs several in a row, as a request does that is
//! rewritten: the usage so far, and the open transaction.

use super::journal::Journal;
use super::memory::MemoryJournal;
use super::open_span::OpenSpan;
use super::recorder::Recorder;
use super::timeline::Timeline;
use crate::budget::Permit;
use crate::effects::blobs::Record;
use crate::effects::database::outage_behind;
use crate::effects::{End, Transactions, Upstreams, find_to_send};
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use crate::metrics::Usage;
use crate::pool::Admission;
use crate::release::Release;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use rex_protocol::{HeaderBlock, Outcome};
use rex_store::Batch;
use rex_system::clock;
use std::time::{Duration, Instant};
use tokio::time::timeout_at;

/// A commit gets this long even at the deadline, since one that is cut off may or may not be made.
const LEAST_TIME_TO_END: Duration = Duration::from_millis(250);

/// All that it takes to run a chain again and have it do the same.
pub(super) struct ChainRecord {
    /// An encoded `Start`.
    pub(super) start: Bytes,
    pub(super) journal: MemoryJournal,
    /// The session's gas when the chain began.
    pub(super) gas_before: u64,
    /// Those that it left open. The session has them while the chain runs.
    pub(super) upstreams: Upstreams,
}

/// A caller that runs one chain passes a new session, and has no more to do.
///
/// A caller that follows an outcome with another chain, or that decides on the answer itself, calls
/// [`end_transaction`](Self::end_transaction) before it answers. That, or a later chain, may give
/// [`Ending::Repeat`].
#[derive(Default)]
pub struct Session {
    pub usage: Usage,
    /// The headers that scripts have set and that an answer keeps if it is a failure.
    pub failure_headers: HeaderBlock,
    /// Pays for the last outcome, if that was large. A caller that keeps the session after it has
    /// paid for the outcome itself drops this.
    pub outcome_permit: Option<Permit>,
    pub timeline: Timeline,
    pub recorder: Option<Box<Recorder>>,
    /// Only while spans are exported.
    pub span: Option<Box<OpenSpan>>,
    /// A full queue doesn't refuse even its first chain.
    is_admitted: bool,
    chains: usize,
    transactions: Transactions,
    /// Those of the chain that is running.
    upstreams: Upstreams,
    /// The count of chains when the open transaction began.
    origin: usize,
    /// That chain's record, once the chain has ended.
    origin_record: Option<Box<ChainRecord>>,
    /// The record of a chain that has stopped for its body.
    paused: Option<Box<ChainRecord>>,
}

impl Session {
    /// For work that must not be lost to a full queue, and whose amount the caller bounds.
    pub fn admitted() -> Self {
        Self { is_admitted: true, ..Self::default() }
    }

    /// For a request or an attempt, whose failure may be run again.
    pub fn recorded_if_wanted(release: &Release) -> Self {
        let recorder = || Box::new(Recorder::new(release.services.budget.clone()));
        Self { recorder: release.config().trace.is_recording().then(recorder), ..Self::default() }
    }

    /// Lets go of all but what a trace is made of.
    pub(crate) fn into_evidence(self) -> (Timeline, Option<Box<Recorder>>) {
        (self.timeline, self.recorder)
    }

    pub fn in_transaction(&self) -> bool {
        self.transactions.is_open()
    }

    /// Ends the transaction that the last chain left open, if it did.
    pub fn end_transaction<'a>(
        &'a mut self,
        end: End,
        deadline: Instant,
        release: &'a Release,
    ) -> BoxFuture<'a, Result<(), Ending>> {
        Box::pin(async move {
            let began = clock::now();
            let is_timed = self.begin_commit(end, began);
            let ended = self.transactions.end(end, Batch::default, &release.generation.setup);
            let ended = end_by(deadline, ended).await;
            if is_timed {
                self.timeline.end();
            }
            let ending = match ended {
                Ok(_) => return Ok(()),
                Err(Ending::Repeat) => match self.wait_for_retry(deadline).await {
                    Ok(()) => self.repeat_earlier_chain(),
                    Err(failure) => failure.into(),
                },
                Err(ending) => ending,
            };
            let Ending::Failed(failure) = ending else { return Err(ending) };
            self.transactions.abandon();
            Err(outage_behind(&failure, &release.services.store, began).unwrap_or(failure).into())
        })
    }

    /// Looks a blob up, in the transaction that the last chain left open if it did.
    pub fn find_blob<'a>(
        &'a mut self,
        key: &'a str,
        release: &'a Release,
    ) -> BoxFuture<'a, Result<Option<Record>, Failure>> {
        Box::pin(find_to_send(key, &release.services.store, &mut self.transactions))
    }

    /// For a chain that needs a body which will never come.
    pub fn abandon_paused_chain(&mut self) {
        self.paused = None;
        self.transactions.abandon();
    }

    /// The caller is about to start a program, which may change anything.
    pub fn on_change_outside(&mut self) {
        self.transactions.on_change_outside();
    }

    /// After [`Ending::Repeat`]: how many of the last chains are void, the one that began the
    /// transaction included. The caller goes back to where it stood before the first of them, and
    /// asks for that chain again. Its effects from before the transaction are not repeated, and its
    /// new input is ignored.
    pub fn chains_to_repeat(&self) -> usize {
        self.chains - self.origin + 1
    }

    pub(super) fn transactions(&mut self) -> &mut Transactions {
        &mut self.transactions
    }

    /// What a chain's calls leave open for its later ones.
    pub(super) fn held_open(&mut self) -> (&mut Transactions, &mut Upstreams) {
        (&mut self.transactions, &mut self.upstreams)
    }

    pub(super) fn close_upstreams(&mut self) {
        self.upstreams = Upstreams::default();
    }

    /// Begins a step, and says so, if the transaction will write as it ends.
    pub(super) fn begin_commit(&mut self, end: End, now: Instant) -> bool {
        let will_write = self.transactions.will_write(end);
        if will_write {
            self.timeline.begin("commit", self.timeline.last_place(), now);
        }
        will_write
    }

    /// A run starts at the top of the present chain.
    pub(super) fn begin_run(&mut self, start: &Bytes) {
        if let Some(recorder) = &mut self.recorder {
            recorder.begin_run(self.chains - 1, start);
        }
    }

    /// Counts a chain that is about to run. Gives its record, if it is one that is repeated.
    pub(super) fn begin_chain(&mut self) -> (Admission, Option<ChainRecord>) {
        self.outcome_permit = None;
        let mut repeated = self.origin_record.take_if(|_| self.transactions.is_retrying());
        if let Some(record) = &mut repeated {
            self.upstreams = std::mem::take(&mut record.upstreams);
        }
        self.chains = if repeated.is_some() { self.origin } else { self.chains + 1 };
        // A full queue must not turn work away half done.
        let has_begun = self.is_admitted || repeated.is_some() || self.chains > 1;
        (if has_begun { Admission::Begun } else { Admission::New }, repeated.map(|it| *it))
    }

    /// Takes up the chain that has stopped for its body.
    pub(super) fn resume_chain(&mut self) -> Option<ChainRecord> {
        let mut record = self.paused.take()?;
        self.outcome_permit = None;
        self.usage.gas = record.gas_before;
        self.upstreams = std::mem::take(&mut record.upstreams);
        Some(*record)
    }

    /// An explicit transaction can neither be committed before a wait for the client, nor hold others
    /// up during it. So it is taken back, and the replay begins it again.
    fn take_back_transaction(&mut self, record: &mut ChainRecord) {
        if self.is_at_origin() && record.journal.rewind_to_transaction().is_ok() {
            self.transactions.abandon_quietly();
        }
        self.transactions.let_go_of_sql();
    }

    /// Keeps the record of a chain that has ended, if it is to be resumed, or if a conflict may yet
    /// send the caller back to it. Otherwise its streams close here.
    pub(super) fn end_chain(&mut self, mut record: ChainRecord, ending: &Ending) {
        record.upstreams = std::mem::take(&mut self.upstreams);
        if let Ending::Done(Outcome::NeedsBody(need)) = ending {
            if need.parts.is_empty() && self.transactions.is_explicit() {
                self.take_back_transaction(&mut record);
            }
            self.paused = Some(Box::new(record));
        } else if self.in_transaction() && self.is_at_origin() {
            self.origin_record = Some(Box::new(record));
        }
    }

    pub(super) fn begin_transaction(&mut self) {
        self.origin = self.chains;
        self.origin_record = None;
    }

    /// Whether the latest transaction began in the present chain.
    pub(super) fn is_at_origin(&self) -> bool {
        self.origin == self.chains
    }

    pub(super) async fn wait_for_retry(&mut self, deadline: Instant) -> Result<(), Failure> {
        // The transaction that this one waits for may need the memory.
        self.outcome_permit = None;
        let too_late =
            || ErrorCode::Timeout.because("a transaction was still in conflict after timeout_ms");
        if clock::now() >= deadline {
            return Err(too_late());
        }
        self.timeline.begin("conflict", self.timeline.last_place(), clock::now());
        let prepared = timeout_at(deadline.into(), self.transactions.prepare_retry()).await;
        let prepared = prepared.map_err(|_| too_late())?;
        self.timeline.end();
        prepared
    }

    /// Sends the caller back to the chain that began the transaction, if that can be replayed.
    pub(super) fn repeat_earlier_chain(&mut self) -> Ending {
        let Some(record) = &mut self.origin_record else {
            return ErrorCode::WorkerCrashed.because("a conflict outside any chain").into();
        };
        self.usage.gas = record.gas_before;
        record.journal.rewind_to_transaction().map_or_else(Ending::Failed, |()| Ending::Repeat)
    }
}

/// Bounds the end of a transaction whose run is over, and so no longer watched by the pool.
pub(super) async fn end_by<T>(
    deadline: Instant,
    ended: impl Future<Output = Result<T, Ending>>,
) -> Result<T, Ending> {
    let deadline = deadline.max(clock::now() + LEAST_TIME_TO_END);
    let too_late = |_| ErrorCode::Timeout.because("still ending a transaction after timeout_ms");
    timeout_at(deadline.into(), ended).await.map_err(too_late)?
}
