//! Answers a job's call, and stores its entry at the moment that its [`Durability`] says.

use super::fetch_all::Fetches;
use super::format::{Entry, Fingerprint};
use super::journal::StoredJournal;
use crate::budget::Room;
use crate::effects::database::{Operation, answer_of, make_room, refusal_as_answer};
use crate::effects::{self, Caller, FileView, Scope};
use crate::ending::Ending;
use crate::failure::ErrorCode;
use crate::invocation::journal::{Answered, Recalled};
use bytes::Bytes;
use rex_protocol::{Answer, Call, Clock, DbCall, Durability, Fetch, KvCall, encode_exactly};
use rex_store::{Applied, StoreError, Write};
use rex_system::clock::now_ms;

/// Inside a transaction, entries can't be stored, so there they are limited.
const MAX_TRANSACTION_BYTES: usize = 64 << 20;

/// A call that the journal has no entry for, or not all.
pub(in crate::invocation) struct Step {
    call: Fingerprint,
    /// For an `http.all`, how far it has got.
    fetches: Option<Fetches>,
}

pub(super) async fn recall(
    journal: &mut StoredJournal,
    call: &Call,
    room: &Room<'_>,
) -> Result<Recalled<Step>, Ending> {
    let seed = journal.lease().seed();
    let fingerprint = match call {
        // The journal doesn't tell the two apart.
        Call::Db(DbCall::Add { key, by, ttl_ms }) => {
            let incr = DbCall::Incr { key: key.clone(), by: *by, ttl_ms: *ttl_ms };
            Fingerprint::of(&Call::Db(incr), &seed)
        }
        _ => Fingerprint::of(call, &seed),
    };
    if let Call::FetchAll(all) = call
        && (1..=Fetch::MAX_AT_ONCE).contains(&all.len())
    {
        let fetches = Box::pin(Fetches::recall(journal, fingerprint, all.len(), room)).await?;
        return Ok(match fetches.answered() {
            Some(answered) => Recalled::Answered(answered),
            None => Recalled::New(Step { call: fingerprint, fetches: Some(fetches) }),
        });
    }
    let Some(Entry { now_ms: clock, answer, .. }) = journal.entry_for(fingerprint, room).await?
    else {
        return Ok(Recalled::New(Step { call: fingerprint, fetches: None }));
    };
    let answer = match (call, clock) {
        (Call::Sleep { ms }, Some(wake_ms)) => {
            journal.sleep(wake_ms.saturating_sub(now_ms()).min(*ms)).await?;
            answer
        }
        _ if answer.is_empty() => echo_of(call).unwrap_or(answer),
        _ => answer,
    };
    Ok(Recalled::Answered(Answered { now_ms: clock, answer }))
}

/// The answer of a call that gives back its own argument, which may be a secret and is not stored.
fn echo_of(call: &Call) -> Option<Bytes> {
    let Call::Kv(KvCall::Set { value, .. }) = call else { return None };
    Some(encode_exactly(&Answer::Text(value.clone())))
}

impl Step {
    pub(super) async fn perform(
        mut self,
        journal: &mut StoredJournal,
        call: Call,
        scope: Scope<'_, impl Caller>,
    ) -> Result<Answered, Ending> {
        if scope.transactions.is_open() {
            let is_limited = scope.transactions.is_explicit();
            let answered = self.remember(journal, call, scope).await?;
            if is_limited && journal.unstored_bytes() > MAX_TRANSACTION_BYTES {
                let limit = MAX_TRANSACTION_BYTES >> 20;
                let cause = format!("a job's transaction may read at most {limit} MiB");
                return Err(ErrorCode::Memory.because(cause).into());
            }
            return Ok(answered);
        }
        let durability = call.rules().durability;
        match (durability, call, self.fetches.take()) {
            (Durability::Later, call, _) => {
                let answered = self.remember(journal, call, scope).await?;
                journal.store_if_many().await?;
                Ok(answered)
            }
            (Durability::Atomic, Call::Db(call), _) => match Operation::from(call).into_write() {
                Some(write) => self.write(journal, write, scope.room).await,
                None => Err(not_durable()),
            },
            (Durability::Ahead, Call::Sleep { ms }, _) => self.sleep(journal, ms).await,
            (Durability::Atomic | Durability::Ahead, ..) => Err(not_durable()),
            (Durability::Around, Call::FetchAll(all), Some(fetches)) => {
                Box::pin(fetches.finish(journal, all, scope)).await
            }
            (Durability::Around, call, _) => {
                journal.store_before_effect().await?;
                let answered = self.remember(journal, call, scope).await?;
                journal.store(None).await?;
                Ok(answered)
            }
        }
    }

    /// Performs the effect, and keeps its entry until the next row is stored.
    async fn remember(
        &self,
        journal: &mut StoredJournal,
        call: Call,
        scope: Scope<'_, impl Caller>,
    ) -> Result<Answered, Ending> {
        let (budget, rules, echo) = (scope.room.share(), call.rules(), echo_of(&call));
        let clock = rules.clock;
        let wait = rules.in_transaction.reaches_database().then(|| journal.time_database_wait());
        // Its journal has what it reads, so a job holds no snapshot of files, however long it runs.
        let answer = Box::pin(effects::perform(call, scope, &mut FileView::default())).await?;
        drop(wait);

        let now_ms = (clock == Clock::Moves).then(now_ms);
        let kept = if echo.as_ref() == Some(&answer) { Bytes::new() } else { answer.clone() };
        journal.remember(Entry { call: self.call, now_ms, answer: kept }, budget);
        Ok(Answered { now_ms, answer })
    }

    /// The entry is stored first, with the time of waking, so a replay sleeps only what is left.
    async fn sleep(self, journal: &mut StoredJournal, ms: u64) -> Result<Answered, Ending> {
        let wake_ms = now_ms().saturating_add(ms);
        let answer = encode_exactly(&Answer::None);
        let entry = Entry { call: self.call, now_ms: Some(wake_ms), answer };
        journal.store(Some(&entry)).await?;
        journal.sleep(wake_ms.saturating_sub(now_ms()).min(ms)).await?;
        Ok(Answered { now_ms: entry.now_ms, answer: entry.answer })
    }

    /// A write that is in no transaction. The store adds its result to its entry.
    async fn write(
        self,
        journal: &mut StoredJournal,
        write: Write,
        room: &Room<'_>,
    ) -> Result<Answered, Ending> {
        let mut entry = Entry { call: self.call, now_ms: Some(now_ms()), answer: Bytes::new() };
        let mut most_bytes = Room::FREE_BYTES;
        let _wait = journal.time_database_wait();
        loop {
            let (key, row) = journal.next_row(Some(&entry));
            let mut batch = journal.lease().fence();
            batch.write(write.clone(), most_bytes).receipt(key, row);
            match journal.lease().store().apply(batch).await {
                Ok(Applied::Done(written)) => {
                    journal.on_answer(true);
                    entry.answer = encode_exactly(&answer_of(written));
                    break;
                }
                Ok(Applied::Unexpected(_)) => return Err(Ending::LostLease),
                Err(StoreError::NeedsRoom(bytes)) => most_bytes = make_room(room, bytes).await,
                Err(error) => {
                    entry.answer = encode_exactly(&refusal_as_answer(Err(error))?);
                    journal.on_answer(false);
                    journal.remember(entry.clone(), room.share());
                    break;
                }
            }
        }
        Ok(Answered { now_ms: entry.now_ms, answer: entry.answer })
    }
}

/// Such an effect is always in a transaction. To perform it anyway might repeat it after a takeover.
fn not_durable() -> Ending {
    ErrorCode::Script.because("a job can't make this call outside a transaction").into()
}
