//! Answers a job's call, and stores its entry at the moment that its kind of effect needs.

use super::fetch_all;
use super::format::{Entry, Fingerprint};
use super::journal::{StoredJournal, interrupted};
use crate::budget::Room;
use crate::effects::database::{
    Operation, answer_of, make_room, reaches_database, refusal_as_answer,
};
use crate::effects::{self, Caller, Interruption, Scope, enqueue, lost_lease};
use crate::failure::{ErrorCode, Failure};
use crate::queue::Enqueued;
use bytes::Bytes;
use rex_protocol::encode_exactly;
use rex_protocol::{Answer, Call, Clock, Fetch, InTransaction, KvCall, NewJob, TransactionCall};
use rex_store::{Applied, StoreError, Write};
use rex_system::clock::now_ms;
use std::time::Duration;

/// The entries of reads are stored once they come to this, without waiting for a write.
const MAX_UNSTORED_BYTES: usize = 256 << 10;
/// Inside a transaction they can't be, so there they are limited.
const MAX_TRANSACTION_BYTES: usize = 64 << 20;

/// Gives the run's new clock and the encoded answer, from the journal or by performing the effect.
pub(in crate::invocation) async fn answer(
    journal: &mut StoredJournal,
    call: Call,
    scope: Scope<'_, impl Caller>,
) -> Result<(Option<u64>, Bytes), Interruption> {
    // A transaction is short, and stopping inside one would write its log lines twice.
    let in_transaction = scope.transaction.is_open();
    if journal.lease.has_lapsed() || (journal.interrupt.is_cancelled() && !in_transaction) {
        return Err(interrupted().into());
    }
    let fingerprint = Fingerprint::of(&call, &journal.lease.seed());
    let call = match call {
        Call::FetchAll(all) if !in_transaction && (1..=Fetch::MAX_AT_ONCE).contains(&all.len()) => {
            return Ok(Box::pin(fetch_all::answer(journal, fingerprint, all, scope)).await?);
        }
        call => call,
    };
    if let Some(entry) = journal.recall(fingerprint, scope.room).await? {
        return Ok(replay(journal, call, entry).await?);
    }

    let mut step = Step { journal, call: fingerprint };
    let entry = match call {
        Call::Transaction(TransactionCall::Commit) if in_transaction => step.commit(scope).await?,
        call if in_transaction => step.perform(call, scope).await?,
        Call::Db(call) => match Operation::from(call.clone()) {
            Operation::Write(write) => step.write(write, scope.room).await?,
            _ => step.perform(Call::Db(call), scope).await?,
        },
        Call::Enqueue(job) => Box::pin(step.enqueue(job, scope)).await?,
        Call::Sleep { ms } => step.sleep(ms).await?,
        call if is_visible(&call) => Box::pin(step.perform_visible(call, scope)).await?,
        call => step.perform(call, scope).await?,
    };
    Ok((entry.now_ms, entry.answer))
}

async fn replay(
    journal: &StoredJournal,
    call: Call,
    entry: Entry,
) -> Result<(Option<u64>, Bytes), Failure> {
    let answer = match (call, entry.now_ms) {
        (Call::Sleep { ms }, Some(wake_ms)) => {
            sleep(journal, wake_ms.saturating_sub(now_ms()).min(ms)).await?;
            entry.answer
        }
        (Call::Kv(KvCall::Set { value, .. }), _) if entry.answer.is_empty() => {
            encode_exactly(&Answer::Text(value))
        }
        _ => entry.answer,
    };
    Ok((entry.now_ms, answer))
}

/// Whether anyone could tell if the effect were performed twice.
fn is_visible(call: &Call) -> bool {
    let waits_for_commit =
        matches!(call, Call::Log { .. } | Call::Publish { .. } | Call::Kv(KvCall::Publish { .. }));
    waits_for_commit || call.rules().in_transaction == InTransaction::Refused
}

async fn sleep(journal: &StoredJournal, ms: u64) -> Result<(), Failure> {
    if ms == 0 {
        return Ok(());
    }
    let sleep = tokio::time::sleep(Duration::from_millis(ms));
    journal.interrupt.run_until_cancelled(sleep).await.ok_or_else(interrupted)
}

/// One call that the journal has no entry for.
struct Step<'a> {
    journal: &'a mut StoredJournal,
    call: Fingerprint,
}

impl Step<'_> {
    /// An entry that is made before its effect, to be stored with it.
    fn entry(&self, answer: &Answer) -> Entry {
        Entry { call: self.call, now_ms: Some(now_ms()), answer: encode_exactly(answer) }
    }

    /// For a call that has turned out to change nothing.
    fn unchanged(self, answer: &Answer, room: &Room<'_>) -> Entry {
        let entry = self.entry(answer);
        self.journal.on_answer(false);
        self.journal.remember(entry.clone(), room.share());
        entry
    }

    async fn perform(
        &mut self,
        call: Call,
        scope: Scope<'_, impl Caller>,
    ) -> Result<Entry, Interruption> {
        let Scope { services, files, transaction, room, caller, source } = scope;
        let clock = call.rules().clock;
        let echo = match &call {
            Call::Kv(KvCall::Set { value, .. }) => {
                Some(encode_exactly(&Answer::Text(value.clone())))
            }
            _ => None,
        };
        let scope = Scope { services, files, transaction, room, caller, source };
        let wait = reaches_database(&call).then(|| self.journal.time_database_wait());
        let answer = effects::perform(call, scope).await?;
        drop(wait);

        let now_ms = (clock == Clock::Moves).then(now_ms);
        let kept = if echo.as_ref() == Some(&answer) { Bytes::new() } else { answer.clone() };
        self.journal.track_transaction(transaction.is_open());
        self.journal.remember(Entry { call: self.call, now_ms, answer: kept }, room.share());
        if transaction.is_open() {
            if self.journal.unstored_bytes() > MAX_TRANSACTION_BYTES {
                let limit = MAX_TRANSACTION_BYTES >> 20;
                let cause = format!("a job's transaction may read at most {limit} MiB");
                return Err(ErrorCode::Memory.because(cause).into());
            }
        } else if self.journal.unstored_bytes() > MAX_UNSTORED_BYTES {
            self.journal.store(None).await?;
        }
        Ok(Entry { call: self.call, now_ms, answer })
    }

    async fn perform_visible(
        mut self,
        call: Call,
        scope: Scope<'_, impl Caller>,
    ) -> Result<Entry, Interruption> {
        self.journal.store_before_effect().await?;
        let entry = self.perform(call, scope).await?;
        self.journal.store(None).await?;
        Ok(entry)
    }

    /// The entry is stored first, with the time of waking, so a replay sleeps only what is left.
    async fn sleep(self, ms: u64) -> Result<Entry, Failure> {
        let entry =
            Entry { now_ms: Some(now_ms().saturating_add(ms)), ..self.entry(&Answer::None) };
        self.journal.store(Some(&entry)).await?;
        sleep(self.journal, entry.now_ms.unwrap_or(0).saturating_sub(now_ms()).min(ms)).await?;
        Ok(entry)
    }

    async fn write(self, write: Write, room: &Room<'_>) -> Result<Entry, Failure> {
        let mut entry = Entry { call: self.call, now_ms: Some(now_ms()), answer: Bytes::new() };
        let mut most_bytes = Room::FREE_BYTES;
        let _wait = self.journal.time_database_wait();
        loop {
            let (key, row) = self.journal.next_row(Some(&entry));
            let mut batch = self.journal.lease.fence();
            batch.write(write.clone(), most_bytes).receipt(key, row);
            match self.journal.lease.store().apply(batch).await {
                Ok(Applied::Done(written)) => {
                    self.journal.on_answer(true);
                    entry.answer = encode_exactly(&answer_of(written));
                    return Ok(entry);
                }
                Ok(Applied::Unexpected(_)) => return Err(lost_lease()),
                Err(StoreError::NeedsRoom(bytes)) => most_bytes = make_room(room, bytes).await,
                Err(error) => return Ok(self.unchanged(&refusal_as_answer(Err(error))?, room)),
            }
        }
    }

    async fn enqueue(self, job: NewJob, scope: Scope<'_, impl Caller>) -> Result<Entry, Failure> {
        let addition = match enqueue::prepare(job, scope.services) {
            Ok(addition) => addition,
            Err(invalid) => {
                return Ok(self.unchanged(&Answer::Error(invalid.to_string()), scope.room));
            }
        };
        let entry = self.entry(&Answer::Text(addition.id().to_owned()));
        let batch = self.journal.next_batch(Some(&entry));
        let _wait = self.journal.time_database_wait();
        match addition.store(self.journal.lease.store(), batch).await {
            Ok(Enqueued::Added) => {
                self.journal.on_answer(true);
                Ok(entry)
            }
            Ok(Enqueued::Existing(id)) => Ok(self.unchanged(&Answer::Text(id), scope.room)),
            Ok(Enqueued::Unexpected) => Err(lost_lease()),
            Err(error) => Ok(self.unchanged(&refusal_as_answer(Err(error))?, scope.room)),
        }
    }

    async fn commit(self, scope: Scope<'_, impl Caller>) -> Result<Entry, Interruption> {
        let entry = self.entry(&Answer::True);
        let batch = self.journal.next_batch(Some(&entry));
        let _wait = self.journal.time_database_wait();
        match scope.transaction.commit_with(batch).await {
            Ok(()) => {
                self.journal.on_answer(true);
                Ok(entry)
            }
            Err(Interruption::Conflict) => {
                self.journal.on_answer(false);
                Err(Interruption::Conflict)
            }
            Err(failed) => Err(failed),
        }
    }
}
