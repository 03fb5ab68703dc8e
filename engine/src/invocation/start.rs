//! How an invocation begins: as a request or the like, or as an attempt at a job.

use super::chain::Invocation;
use super::driver::Driver;
use super::memory::MemoryJournal;
use super::session::{ChainRecord, Session};
use super::stored::StoredJournal;
use crate::effects::{Caller, FileView, Upstreams};
use crate::ending::Ending;
use crate::entropy::random_bytes;
use crate::pool::Admission;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use rex_protocol::{Input, JobAttempt, Start, encode, encode_exactly};
use rex_system::clock::since_epoch;

/// A start of this size is not counted against the budget, since the pool bounds their number.
const FREE_START_BYTES: usize = 4096;

impl<'a> Invocation<'a> {
    /// Runs the chain to its end. Dropping the future cancels the run.
    ///
    /// The input is encoded before this returns, so that the future need not hold it. The future is
    /// boxed, or the driver and every effect would be compiled again in the caller's crate.
    pub fn run(
        self,
        input: Input<'_>,
        caller: &'a mut dyn Caller,
        session: &'a mut Session,
    ) -> BoxFuture<'a, Ending> {
        let (admission, repeated) = session.begin_chain();
        if repeated.is_some() {
            let site = self.pool.site();
            tracing::debug!(site, request_id = %self.id, "running the chain of a transaction again");
        }
        let mut record = repeated.unwrap_or_else(|| self.new_record(input, session));
        Box::pin(async move {
            let ChainRecord { start, journal, .. } = &mut record;
            let ending = Driver::new(&self, start, admission, journal, caller, session).run().await;
            session.end_chain(record, &ending);
            ending
        })
    }

    /// The same for an attempt at a job, which goes on from where its journal ends.
    pub(crate) async fn run_job(
        self,
        attempt: JobAttempt,
        journal: &mut StoredJournal,
        caller: &mut dyn Caller,
        session: &mut Session,
    ) -> Ending {
        session.begin_chain();
        let start = self.encode(Start {
            chain: self.chain.into(),
            input: Input::Job(attempt),
            gas: self.gas,
            seed: journal.lease().top().seed,
            now_ms: journal.lease().top().began_ms,
            began_micros: journal.lease().top().began_micros,
            // The journal must have every file that is read, so no worker may answer from its cache.
            files_version: Start::UNCACHED_FILES,
        });
        let ending =
            Driver::new(&self, &start, Admission::Background, journal, caller, session).run().await;
        session.close_upstreams();
        ending
    }

    fn new_record(&self, input: Input<'_>, session: &Session) -> ChainRecord {
        let mut files = FileView::default();
        let micros = since_epoch().as_micros() as u64;
        let start = self.encode(Start {
            chain: self.chain.into(),
            input,
            gas: self.gas,
            seed: random_bytes(),
            now_ms: micros / 1000,
            began_micros: Some(micros),
            // A recording must have every file that is read, as a job's journal must.
            files_version: match session.recorder {
                Some(_) => Start::UNCACHED_FILES,
                None => files.version(&self.services.files, self.began),
            },
        });
        let (journal, upstreams) = (MemoryJournal::new(files), Upstreams::default());
        ChainRecord { start, journal, gas_before: session.usage.gas, upstreams }
    }

    pub(super) fn encode(&self, start: Start<'_>) -> Bytes {
        // A large body is worth a pass to measure it, so that it is copied only once.
        let start = match &start.input {
            Input::Request(request)
                if request.body.len() > FREE_START_BYTES || request.stored_body.is_some() =>
            {
                encode_exactly(&start)
            }
            _ => Bytes::from(encode(&start)),
        };
        match start.len() {
            ..=FREE_START_BYTES => start,
            bytes => self.services.budget.charge(bytes).attach(start),
        }
    }
}
