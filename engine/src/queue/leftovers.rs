//! What is still to be done after a job has ended or started afresh.
//!
//! A job ends in one step with its last commit, where it can't look at what others have added
//! meanwhile: signals, or the next job under its key. So it leaves a note, and any supervisor that
//! finds the note does the rest.

use super::changes::Changes;
use super::journal_rows::JournalRows;
use super::keys;
use super::record::{Job, Pause, Record};
use super::signals::discard_signals;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store, StoreError};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

const NOTES_PER_PAGE: usize = 256;

/// Stored as JSON.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Leftover {
    id: String,
    /// The job's name, if it is gone. Its signals are then to be deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    removed: Option<String>,
    /// A journal to delete.
    #[serde(skip_serializing_if = "Option::is_none")]
    journal: Option<String>,
    /// A name and key that the next job may have now.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    /// Code that may have no user left.
    code: Vec<String>,
}

impl Leftover {
    pub(super) fn of_journal(id: &str, journal: &str) -> Self {
        Self { id: id.to_owned(), journal: Some(journal.to_owned()), ..Self::default() }
    }

    pub(super) fn of_change(old: &Job, new: &Job) -> Self {
        let journal_of = |job: &Job| job.progress.as_ref().map(|it| it.journal.clone());
        Self {
            id: old.id.clone(),
            removed: None,
            journal: journal_of(old).filter(|old| Some(old) != journal_of(new).as_ref()),
            key: old.key_name().filter(|_| old.key_row().is_some() && new.key_row().is_none()),
            code: old.code.iter().filter(|hash| !new.code.contains(hash)).cloned().collect(),
        }
    }

    pub(super) fn of_removal(job: &Job) -> Self {
        Self { removed: Some(job.name.clone()), ..Self::of_change(job, &Job::default()) }
    }

    /// Deletes a short journal at once. Only its writer knows how many `rows` it may have.
    pub(super) fn deleting_journal(mut self, rows: u64, changes: &mut Changes) -> Self {
        let journal = self.journal.as_ref().map(|name| JournalRows::named(&self.id, name));
        if journal.is_some_and(|journal| journal.delete_some(0..rows, changes)) {
            self.journal = None;
        }
        self
    }

    /// Adds the note, if there is anything to do.
    pub(super) fn note(self, changes: &mut Changes) {
        let Self { id, removed, journal, key, code } = &self;
        if removed.is_some() || journal.is_some() || key.is_some() || !code.is_empty() {
            let name = format!("{}{id}:{}", keys::LEFTOVER, keys::random_name());
            changes.set(Key::system(name), keys::json_of(&self));
        }
    }

    fn signal_count(&self) -> Option<Key> {
        self.removed.as_ref().map(|_| keys::under(keys::SIGNAL_COUNT, &self.id))
    }

    fn next_job(&self) -> Option<Key> {
        self.key.as_ref().map(|name| keys::under(keys::NEXT, name))
    }
}

/// Works through the notes. Any number of supervisors may do this at once.
///
/// `freed_code` gathers hashes for [`remove_unused_code`](super::remove_unused_code). `on_untaken`
/// gets a job's name and id, and the name of a signal that it never took.
pub async fn tidy(
    store: &Store,
    freed_code: &mut BTreeSet<String>,
    on_untaken: impl Fn(&str, &str, &str),
) -> Result<(), StoreError> {
    loop {
        let page = keys::page(store, keys::LEFTOVER, None, NOTES_PER_PAGE).await?;
        let notes: Vec<Leftover> =
            page.iter().map(|(_, note)| serde_json::from_slice(note).unwrap_or_default()).collect();
        // Most jobs have neither, and one read shows that for all.
        let wanted: Vec<Key> = notes
            .iter()
            .flat_map(|note| [note.signal_count(), note.next_job()])
            .flatten()
            .collect();
        let values = store.get_many(&wanted, ANY_SIZE).await?;
        let present: BTreeSet<Key> =
            wanted.into_iter().zip(values).filter_map(|(key, it)| it.map(|_| key)).collect();
        let is_present = |key: Option<Key>| key.is_some_and(|key| present.contains(&key));

        for note in notes {
            if let Some(name) = note.key.as_ref().filter(|_| is_present(note.next_job())) {
                pass_key_on(store, name).await?;
            }
            if let Some(job) = note.removed.as_ref().filter(|_| is_present(note.signal_count())) {
                discard_signals(store, &note.id, |it| on_untaken(job, &note.id, &it.name()))
                    .await?;
            }
            if let Some(journal) = &note.journal {
                JournalRows::named(&note.id, journal).cut(store, 0, &Batch::default()).await?;
            }
            freed_code.extend(note.code);
        }
        let mut batch = Batch::default();
        for (key, _) in &page {
            batch.delete(Key::system(key));
        }
        store.apply(batch).await?;
        if page.len() < NOTES_PER_PAGE {
            return Ok(());
        }
        tokio::task::yield_now().await;
    }
}

/// Lets the job that is next under a name and key start, unless another has the key again.
async fn pass_key_on(store: &Store, name: &str) -> Result<(), StoreError> {
    let rows = [keys::KEY, keys::NEXT].map(|prefix| keys::under(prefix, name));
    loop {
        let [None, Some(id)] = &store.get_many(&rows, ANY_SIZE).await?[..] else { return Ok(()) };
        let mut batch = Batch::default();
        batch.expect(rows[0].clone(), None).expect(rows[1].clone(), Some(id.clone()));
        batch.delete(rows[1].clone()).frees_space();
        if let Some(next) = Record::read(store, &keys::text_of(id)).await?
            && next.job.pause == Some(Pause::Key)
        {
            let first = Record::of(Job { pause: None, ..next.job.clone() });
            batch.extend(next.change_to(&first).add_to(next.fence()));
        }
        if let Applied::Done(_) = store.apply(batch).await? {
            return Ok(());
        }
    }
}
