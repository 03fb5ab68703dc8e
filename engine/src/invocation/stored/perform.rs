//! Answers a job's call, and stores its entry at the moment that its [`Durability`] says.

use super::fetch_all::Fetches;
use super::format::{Entry, Fingerprint};
use super::journal::StoredJournal;
use super::pauses;
use super::rows::Mark;
use crate::budget::Room;
use crate::effects::database::{Operation, answer_of, make_room, refusal_as_answer};
use crate::effects::{self, FileView, Scope};
use crate::ending::Ending;
use crate::failure::ErrorCode;
use crate::invocation::journal::{Answered, Recalled};
use crate::queue::MadeCall;
use bytes::Bytes;
use rex_protocol::{Answer, Call, Clock, Durability, Fetch, InTransaction, JobCall, KvCall};
use rex_protocol::{Recorded, encode_exactly};
use rex_store::{Applied, StoreError, Write};
use rex_system::clock::now_ms;

/// Inside a transaction, entries can't be stored, so there they are limited.
const MAX_TRANSACTION_BYTES: usize = 64 << 20;

/// A call that the journal has no answer for.
pub(in crate::invocation) enum Step {
    New,
    /// An `http.all`, of which some fetches may have ended.
    Fetches(Fetches),
    /// A `jobs.wait` that is under way, with the journal's last entry.
    Waiting(Box<Entry>),
}

pub(super) async fn recall(
    journal: &mut StoredJournal,
    call: &Call,
    room: &Room<'_>,
) -> Result<Recalled<Step>, Ending> {
    match call {
        Call::FetchAll(all) if (1..=Fetch::MAX_AT_ONCE).contains(&all.len()) => {
            let fetches = Box::pin(Fetches::recall(journal, call, all.len(), room)).await?;
            return Ok(match fetches.answered() {
                Some(answered) => Recalled::Answered(answered),
                None => Recalled::New(Step::Fetches(fetches)),
            });
        }
        // A line that comes before the journal's end is in the past, whether or not it has an entry.
        Call::Log { .. } => match journal.peek(room).await? {
            Some(entry) if matches!(entry.call, Fingerprint::Identity(_)) => {
                if entry.is_log_line() {
                    journal.pop();
                }
                let answer = encode_exactly(&Answer::None);
                return Ok(Recalled::Answered(Answered { now_ms: None, answer }));
            }
            _ => {}
        },
        _ => {}
    }
    let Some(entry) = journal.next_entry(room).await? else { return Ok(Recalled::New(Step::New)) };
    if !entry.call.fits(call, &journal.lease().top().seed) {
        return Err(journal.diverged().into());
    }
    let answer = match (call, entry.now_ms) {
        (Call::Job(JobCall::Wait { .. }), _) if entry.answer.is_empty() => {
            return Ok(Recalled::New(Step::Waiting(Box::new(entry))));
        }
        (Call::Sleep { .. }, Some(wake_ms)) if journal.has_caught_up() => {
            pauses::sleep_until(journal, wake_ms).await?;
            entry.answer
        }
        _ if entry.answer.is_empty() => echo_of(call).unwrap_or_default(),
        _ => entry.answer,
    };
    let now_ms = entry.now_ms;
    let Fingerprint::Identity(call) = entry.call else {
        return Ok(Recalled::Answered(Answered { now_ms, answer }));
    };
    let mut ahead = journal.entries_ahead();
    if ahead.is_empty() {
        return Ok(Recalled::Answered(Answered { now_ms, answer }));
    }
    ahead.insert(0, Recorded { call, now_ms, answer });
    let answer = encode_exactly(&Answer::Recorded(ahead));
    Ok(Recalled::Answered(Answered { now_ms: None, answer }))
}

pub(super) fn changes_outside(call: &Call) -> bool {
    call.rules().in_transaction == InTransaction::Changes
}

/// The answer of a call that gives back its own argument, which may be a secret and is not stored.
fn echo_of(call: &Call) -> Option<Bytes> {
    let Call::Kv(KvCall::Set { value, .. }) = call else { return None };
    Some(encode_exactly(&Answer::Text(value.clone())))
}

impl Step {
    pub(super) async fn perform(
        self,
        journal: &mut StoredJournal,
        call: Call,
        scope: Scope<'_>,
    ) -> Result<Answered, Ending> {
        let rules = call.rules();
        let place = format!("{}:{}", scope.source.script, scope.place.line);
        let entry = Entry {
            call: Fingerprint::of(&call, &journal.lease().top().seed),
            made: MadeCall { name: rules.name.to_owned(), place },
            changes_outside: changes_outside(&call),
            now_ms: None,
            answer: Bytes::new(),
        };
        if scope.transactions.is_open() {
            // Rows that are held back could not be stored once a statement has SQLite's write lock.
            if matches!(call, Call::Sql(_)) {
                journal.make_way(None).await?;
            }
            let is_limited = scope.transactions.is_explicit();
            let answered = remember(journal, entry, call, scope).await?;
            if is_limited && journal.unstored_bytes() > MAX_TRANSACTION_BYTES {
                let limit = MAX_TRANSACTION_BYTES >> 20;
                let cause = format!("a job's transaction may read at most {limit} MiB");
                return Err(ErrorCode::Memory.because(cause).into());
            }
            return Ok(answered);
        }
        // A line that may come twice is better than a database that is full of reads.
        let is_log_line = entry.is_log_line();
        let is_spared = is_log_line && journal.has_many_unstored();
        match (if is_spared { Durability::Later } else { rules.durability }, call, self) {
            (Durability::Later, call, _) => {
                let answered = remember(journal, entry, call, scope).await?;
                journal.hold_if_many().await?;
                Ok(answered)
            }
            (Durability::Atomic, Call::Db(call), _) => match Operation::from(call).into_write() {
                Some(it) => write(journal, entry, it, scope.room).await,
                None => Err(not_durable()),
            },
            (Durability::Ahead, Call::Sleep { ms }, _) => {
                Box::pin(pauses::sleep(journal, entry, ms)).await
            }
            (Durability::Ahead, Call::Job(JobCall::Checkpoint), _) => {
                Box::pin(pauses::checkpoint(journal, entry)).await
            }
            (Durability::Ahead, Call::Job(JobCall::Wait { name, .. }), Self::Waiting(entry)) => {
                Box::pin(pauses::go_on_waiting(journal, *entry, name)).await
            }
            (Durability::Ahead, Call::Job(JobCall::Wait { name, timeout_ms }), _) => {
                Box::pin(pauses::wait(journal, entry, name, timeout_ms)).await
            }
            (Durability::Atomic | Durability::Ahead, ..) => Err(not_durable()),
            (Durability::Around, Call::FetchAll(all), Self::Fetches(fetches)) => {
                Box::pin(fetches.finish(journal, entry, all, scope)).await
            }
            (Durability::Around, call, _) => {
                if is_log_line {
                    journal.store().await?;
                } else {
                    journal.store_before_effect().await?;
                }
                let answered = remember(journal, entry, call, scope).await?;
                journal.store().await?;
                Ok(answered)
            }
        }
    }
}

/// Performs the effect, and keeps its entry until the next row is made.
async fn remember(
    journal: &mut StoredJournal,
    entry: Entry,
    call: Call,
    scope: Scope<'_>,
) -> Result<Answered, Ending> {
    let (clock, echo) = (call.rules().clock, echo_of(&call));
    // Its journal has what it reads, so a job holds no snapshot of files, however long it runs.
    let answer = Box::pin(effects::perform(call, scope, &mut FileView::default())).await?;
    let now_ms = (clock == Clock::Moves).then(now_ms);
    let kept = if echo.as_ref() == Some(&answer) { Bytes::new() } else { answer.clone() };
    journal.remember(Entry { now_ms, answer: kept, ..entry });
    Ok(Answered { now_ms, answer })
}

/// A write that is in no transaction. The store adds its result to its entry.
async fn write(
    journal: &mut StoredJournal,
    mut entry: Entry,
    write: Write,
    room: &Room<'_>,
) -> Result<Answered, Ending> {
    entry.now_ms = Some(now_ms());
    let mut most_bytes = Room::FREE_BYTES;
    journal.make_way(Some(&entry)).await?;
    loop {
        let mut batch = journal.prepare(Some(&entry), Mark::Receipt);
        batch.write(write.clone(), most_bytes);
        match journal.lease().store().apply(batch).await {
            Ok(Applied::Done(written)) => {
                journal.on_stored(Some(&entry));
                entry.answer = encode_exactly(&answer_of(written));
                break;
            }
            Ok(Applied::Unexpected(_)) => return Err(Ending::LostLease),
            Err(StoreError::NeedsRoom(bytes)) => most_bytes = make_room(room, bytes).await,
            Err(error) => {
                entry.answer = encode_exactly(&refusal_as_answer(Err(error))?);
                journal.rows().on_answer(false);
                journal.remember(entry.clone());
                break;
            }
        }
    }
    Ok(Answered { now_ms: entry.now_ms, answer: entry.answer })
}

/// Such an effect is always in a transaction. To perform it anyway might repeat it after a takeover.
fn not_durable() -> Ending {
    ErrorCode::Script.because("a job can't make this call outside a transaction").into()
}
