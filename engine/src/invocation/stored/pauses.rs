//! A job's sleeps, waits and checkpoints. Each stores its entry before it begins.
//!
//! What follows a checkpoint must not depend on the attempt that ran what came before. So a
//! checkpoint's answer gives the script its attempt's number and a new seed, and a new attempt
//! rewrites that answer.

use super::format::Entry;
use super::journal::StoredJournal;
use super::rows::{Mark, Rows};
use crate::effects::database::outage;
use crate::ending::Ending;
use crate::entropy::random_bytes;
use crate::invocation::journal::Answered;
use crate::queue::{Lease, Opening, Pause, Signal, first_signal};
use rex_protocol::{Answer, Checkpoint, decode, encode_exactly};
use rex_store::Batch;
use rex_system::clock::now_ms;

/// A sleep up to this long keeps its place, since giving that up and replaying would cost more.
const MAX_HELD_SLEEP_MS: u64 = 3_000;
/// A sleep of this length can become a checkpoint.
const LONG_SLEEP_MS: u64 = 60_000;

/// The entry has the time of waking, so a replay sleeps only what is left.
pub(super) async fn sleep(
    journal: &mut StoredJournal,
    mut entry: Entry,
    ms: u64,
) -> Result<Answered, Ending> {
    let wake_ms = now_ms().saturating_add(ms);
    entry.now_ms = Some(wake_ms);
    entry.answer = encode_exactly(&Answer::None);
    if ms >= LONG_SLEEP_MS {
        let (attempt, attempts) = (journal.lease().attempt(), journal.attempts());
        set_answer(
            &mut entry,
            Checkpoint { attempt, attempts, seed: random_bytes(), signal: None },
        );
        journal.store_with(Some(&entry), Mark::LongSleep, Batch::default()).await?;
    } else if ms <= MAX_HELD_SLEEP_MS && journal.has_many_unstored() {
        // A job that rests between its reads has still only read.
        journal.remember(entry.clone());
        journal.hold_if_many().await?;
    } else {
        journal.store_with(Some(&entry), Mark::Nothing, Batch::default()).await?;
    }
    if ms > MAX_HELD_SLEEP_MS {
        return Err(journal.suspend(Pause::Sleep, wake_ms));
    }
    journal.sleep(wake_ms.saturating_sub(now_ms()).min(ms)).await?;
    Ok(answered(entry))
}

/// For a replay that has come to a sleep at the journal's end.
pub(super) async fn sleep_until(journal: &mut StoredJournal, wake_ms: u64) -> Result<(), Ending> {
    match wake_ms.saturating_sub(now_ms()) {
        left @ ..=MAX_HELD_SLEEP_MS => journal.sleep(left).await,
        _ => Err(journal.suspend(Pause::Sleep, wake_ms)),
    }
}

pub(super) async fn checkpoint(
    journal: &mut StoredJournal,
    entry: Entry,
) -> Result<Answered, Ending> {
    pass(journal, entry, None).await
}

/// Stores a checkpoint with its answer.
async fn pass(
    journal: &mut StoredJournal,
    mut entry: Entry,
    signal: Option<Signal>,
) -> Result<Answered, Ending> {
    let mut batch = Batch::default();
    answer_now(&mut entry, journal.attempts(), None, signal, &mut batch);
    journal.store_with(Some(&entry), Mark::Checkpoint, batch).await?;
    Ok(answered(entry))
}

pub(super) async fn wait(
    journal: &mut StoredJournal,
    mut entry: Entry,
    name: String,
    timeout_ms: Option<u64>,
) -> Result<Answered, Ending> {
    let signal = signal_named(journal.lease(), &name).await?;
    if signal.is_some() || timeout_ms == Some(0) {
        return pass(journal, entry, signal).await;
    }
    let until_ms = now_ms().saturating_add(timeout_ms.unwrap_or(u64::MAX));
    entry.now_ms = Some(until_ms);
    journal.store_with(Some(&entry), Mark::Checkpoint, Batch::default()).await?;
    Err(journal.suspend(Pause::Signal(name), until_ms))
}

/// `entry` is the journal's last, and has no answer yet.
pub(super) async fn go_on_waiting(
    journal: &mut StoredJournal,
    mut entry: Entry,
    name: String,
) -> Result<Answered, Ending> {
    if !journal.has_caught_up() {
        let row = journal.lease().checkpoint().unwrap_or(0);
        return Err(journal.rows().damaged(row).into());
    }
    let signal = signal_named(journal.lease(), &name).await?;
    let until_ms = entry.now_ms.unwrap_or(u64::MAX);
    if signal.is_none() && now_ms() < until_ms {
        return Err(journal.suspend(Pause::Signal(name), until_ms));
    }
    let mut batch = journal.lease().fence();
    answer_now(&mut entry, journal.attempts(), journal.lease().restart(), signal, &mut batch);
    journal.lease().restart_time_with(&mut batch);
    journal.rows().rewrite_last(&entry, &mut batch);
    journal.rows().apply(batch).await?;
    Ok(answered(entry))
}

async fn signal_named(lease: &Lease, name: &str) -> Result<Option<Signal>, Ending> {
    Ok(first_signal(lease.store(), &lease.job().id, name).await.map_err(outage)?)
}

/// The signal is taken by `batch`, which must also store the entry. `restart` is of an attempt that
/// began at this checkpoint.
fn answer_now(
    entry: &mut Entry,
    attempts: u32,
    restart: Option<Opening>,
    signal: Option<Signal>,
    batch: &mut Batch,
) {
    let (attempt, seed) = restart.map_or_else(|| (1, random_bytes()), |it| (it.attempt, it.seed));
    let signal = signal.inspect(|signal| signal.take_with(batch)).map(|signal| signal.data());
    set_answer(entry, Checkpoint { attempt, attempts, seed, signal });
    entry.now_ms = Some(now_ms());
}

/// Has the journal end at a checkpoint, as the new attempt is to see it. The answer changes last, so
/// its seed shows whether all this was done under an earlier lease.
pub(super) async fn restart_at(
    rows: &mut Rows,
    lease: &Lease,
    row: u64,
    opening: Opening,
) -> Result<(), Ending> {
    let mut entry = rows.read_checkpoint(row).await?;
    // A wait that has no answer has nothing after it.
    let Ok(Answer::Checkpoint(old)) = decode(&entry.answer) else { return Ok(()) };
    if old.seed == opening.seed {
        return Ok(());
    }
    rows.cut_after(row).await?;
    let Opening { attempt, seed, .. } = opening;
    let attempts = opening.attempts.unwrap_or(old.attempts);
    set_answer(&mut entry, Checkpoint { attempt, attempts, seed, signal: old.signal });
    entry.now_ms = Some(opening.began_ms);
    let mut batch = lease.fence();
    rows.rewrite_last(&entry, &mut batch);
    rows.apply(batch).await
}

fn set_answer(entry: &mut Entry, checkpoint: Checkpoint) {
    entry.answer = encode_exactly(&Answer::Checkpoint(Box::new(checkpoint)));
}

fn answered(entry: Entry) -> Answered {
    Answered { now_ms: entry.now_ms, answer: entry.answer }
}
