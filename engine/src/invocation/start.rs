//! How an invocation begins: as a request or the like, or as an attempt at a job.

use super::chain::Invocation;
use super::driver::Driver;
use super::journal::Journal;
use super::session::{ChainRecord, Session};
use super::stored::StoredJournal;
use crate::effects::{Caller, FileView};
use crate::entropy::random_bytes;
use crate::failure::Failure;
use crate::pool::Admission;
use bytes::Bytes;
use rex_protocol::{Input, JobAttempt, Outcome, Start, encode, encode_exactly};
use rex_system::clock::now_ms;

/// A start of this size is not counted against the budget, since the pool bounds their number.
const FREE_START_BYTES: usize = 4096;

impl<'a> Invocation<'a> {
    /// Runs the chain to its outcome. Dropping the future cancels the run.
    ///
    /// The input is encoded before this returns, so that the future need not hold it.
    pub fn run<C: Caller>(
        self,
        input: Input<'_>,
        caller: &'a mut C,
        session: &'a mut Session,
    ) -> impl Future<Output = Result<Outcome, Failure>> + use<'a, C> {
        let repeated = session.begin_chain();
        if repeated.is_some() {
            let site = self.pool.site();
            tracing::debug!(site, request_id = %self.id, "running the chain of a transaction again");
        }
        // A full queue must not turn work away half done.
        let has_begun = session.is_admitted || repeated.is_some() || session.chains > 1;
        let admission = if has_begun { Admission::Begun } else { Admission::New };
        let record = repeated.unwrap_or_else(|| self.new_record(input, session));
        Driver {
            invocation: self,
            record,
            admission,
            caller,
            session,
            stored: None,
            database_wait: None,
        }
        .run()
    }

    /// The same for an attempt at a job, which goes on from where its journal ends.
    pub(crate) fn run_job<C: Caller>(
        self,
        attempt: JobAttempt,
        journal: &'a mut StoredJournal,
        caller: &'a mut C,
        session: &'a mut Session,
    ) -> impl Future<Output = Result<Outcome, Failure>> + use<'a, C> {
        session.begin_chain();
        let start = Start {
            chain: self.chain.into(),
            input: Input::Job(attempt),
            gas: self.gas,
            seed: journal.lease().seed(),
            now_ms: journal.lease().began_ms(),
            // The journal must have every file that is read, so no worker may answer from its cache.
            files_version: Start::UNCACHED_FILES,
            in_transaction: false,
        };
        let record = self.record_of(&start, FileView::default(), session);
        let admission = Admission::Background;
        Driver {
            invocation: self,
            record,
            admission,
            caller,
            session,
            stored: Some(journal),
            database_wait: None,
        }
        .run()
    }

    fn new_record(&self, input: Input<'_>, session: &Session) -> ChainRecord {
        let mut files = FileView::default();
        let start = Start {
            chain: self.chain.into(),
            input,
            gas: self.gas,
            seed: random_bytes(),
            now_ms: now_ms(),
            files_version: files.version(&self.services.files, self.began),
            in_transaction: session.in_transaction(),
        };
        self.record_of(&start, files, session)
    }

    fn record_of(&self, start: &Start<'_>, files: FileView, session: &Session) -> ChainRecord {
        // A large body is worth a pass to measure it, so that it is copied only once.
        let start = match &start.input {
            Input::Request(request) if request.body.len() > FREE_START_BYTES => {
                encode_exactly(start)
            }
            _ => Bytes::from(encode(start)),
        };
        let start = match start.len() {
            ..=FREE_START_BYTES => start,
            bytes => self.services.budget.charge(bytes).attach(start),
        };
        ChainRecord { start, files, journal: Journal::default(), gas_before: session.usage.gas }
    }
}
