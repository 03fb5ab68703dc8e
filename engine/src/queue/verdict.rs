//! How a job leaves the supervisor that has run it, and what its rows say afterwards.

use super::changes::Changes;
use super::enqueue::{Addition, plain_job};
use super::history::{FailedAttempt, History, MadeCall};
use super::index::NEVER;
use super::journal_rows::JournalRows;
use super::keys;
use super::leftovers::Leftover;
use super::record::{Job, Pause, Record, State};
use super::signals::first_signal;
use super::view::JobView;
use rex_protocol::NewJob;
use rex_store::{ANY_SIZE, Applied, Store, StoreError};
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::time::Duration;

#[derive(Debug)]
pub enum Verdict {
    Succeeded,
    /// The script sleeps, or waits for a signal. At `u64::MAX`, only the signal wakes it.
    Paused {
        pause: Pause,
        until_ms: u64,
    },
    /// Whoever takes the job next resumes this attempt. It is stalled if it was stopped by a
    /// failure before it got any further.
    HandedBack {
        is_stalled: bool,
    },
    Failed {
        error: String,
        calls: Vec<MadeCall>,
        then: AfterFailure,
    },
}

#[derive(Debug)]
pub enum AfterFailure {
    /// Another attempt follows after this pause, from the last checkpoint.
    Retry(Duration),
    /// The job is kept. `hook` names a job to be told of it.
    GiveUp { hook: Option<&'static str> },
}

/// Ends a lease on a job that stays in the database.
pub(super) struct Handover<'a> {
    pub(super) store: &'a Store,
    pub(super) record: &'a Record,
    pub(super) spent_ms: u64,
    pub(super) journal_rows: u64,
    pub(super) code: Option<&'a str>,
}

impl Handover<'_> {
    /// Gives false if the record has changed.
    pub(super) async fn make(&self, verdict: &Verdict) -> Result<bool, StoreError> {
        let Self { store, record, .. } = *self;
        // A checkpoint whose write had no answer may yet be stored, and a signal may come.
        let watched = [keys::CHECKPOINT, keys::SIGNAL_COUNT];
        let watched = watched.map(|prefix| keys::under(prefix, &record.job.id));
        loop {
            let seen = store.get_many(&watched, ANY_SIZE).await?;
            let job = record.job.past_checkpoint(seen.first().and_then(Option::as_ref));
            let next = Record::of(self.next_state(job, verdict).await?);
            let mut changes = record.change_to(&next);
            let leftover = Leftover::of_change(&record.job, &next.job);
            leftover.deleting_journal(self.journal_rows, &mut changes).note(&mut changes);
            let mut uncut = None;
            if let Verdict::Failed { error, calls, then } = verdict {
                uncut = self.cut_journal(&next.job, &mut changes);
                self.note_failure(&next.job, error, calls, then, &mut changes).await?;
            }

            let mut batch = changes.add_to(record.fence());
            let awaits_signal = matches!(next.job.pause, Some(Pause::Signal(_)));
            for (key, value) in watched.iter().zip(seen).take(1 + usize::from(awaits_signal)) {
                batch.expect(key.clone(), value);
            }
            batch.frees_space();
            match store.apply(batch).await? {
                Applied::Done(_) => {
                    // If this fails, the next attempt does it.
                    if let Some((journal, kept)) = uncut {
                        journal.cut(store, kept, &next.fence()).await.ok();
                    }
                    return Ok(true);
                }
                Applied::Unexpected(0) => return Ok(false),
                Applied::Unexpected(_) => {}
            }
        }
    }

    async fn next_state(&self, job: Job, verdict: &Verdict) -> Result<Job, StoreError> {
        let mut job = job.suspended(self.spent_ms);
        if let (Some(first), Some(fitting)) = (job.code.first().cloned(), self.code) {
            job.code.retain(|hash| *hash == first || hash == fitting);
        }
        if let Some(progress) = &mut job.progress {
            let is_stalled = matches!(verdict, Verdict::HandedBack { is_stalled: true });
            progress.stalls = if is_stalled { progress.stalls + 1 } else { 0 };
        }
        match verdict {
            Verdict::Succeeded | Verdict::HandedBack { .. } => {}
            Verdict::Paused { pause, until_ms } => {
                job.due_ms = *until_ms;
                if let Pause::Signal(name) = pause
                    && !fault_is_set("REX_FAULT_NO_SIGNAL_CHECK")
                    && first_signal(self.store, &job.id, name).await?.is_some()
                {
                    job.due_ms = now_ms();
                }
                job.pause = Some(pause.clone());
            }
            Verdict::Failed { error, then, .. } => {
                job.error = Some(error.clone());
                job.progress.take_if(|progress| progress.checkpoint.is_none());
                match then {
                    AfterFailure::Retry(pause) => {
                        let pause_ms = u64::try_from(pause.as_millis()).unwrap_or(NEVER);
                        job.due_ms = now_ms().saturating_add(pause_ms);
                        job.pause = Some(Pause::Retry);
                    }
                    AfterFailure::GiveUp { .. } => job.state = State::Failed,
                }
            }
        }
        Ok(job)
    }

    /// Deletes what follows the last checkpoint. If that is too much for one batch, gives the
    /// journal, and how many of its rows are to stay.
    fn cut_journal(&self, job: &Job, changes: &mut Changes) -> Option<(JournalRows, u64)> {
        let kept = job.progress.as_ref()?.checkpoint? + 1;
        let journal = JournalRows::of(job)?;
        (!journal.delete_some(kept..self.journal_rows, changes)).then_some((journal, kept))
    }

    async fn note_failure(
        &self,
        job: &Job,
        error: &str,
        calls: &[MadeCall],
        then: &AfterFailure,
        changes: &mut Changes,
    ) -> Result<(), StoreError> {
        let mut history = History::read(self.store, &job.id).await?;
        let failure = FailedAttempt { attempt: job.attempt, at: now_ms(), error: error.to_owned() };
        history.add(failure, calls.to_vec());
        changes.set(keys::under(keys::HISTORY, &job.id), keys::json_of(&history));

        if let AfterFailure::GiveUp { hook: Some(hook) } = then {
            let data = self.store.get(&keys::under(keys::DATA, &job.id), ANY_SIZE).await?;
            let view = JobView { job: job.clone(), data: data.as_deref().map(keys::text_of) };
            let hook = NewJob { data: Some(view.json()), ..plain_job((*hook).to_owned()) };
            Addition::unchecked(hook).add(None, changes);
        }
        Ok(())
    }
}
