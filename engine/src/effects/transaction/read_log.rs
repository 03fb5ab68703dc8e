//! What an implicit transaction has read before its first write.
//!
//! Most never write. So their reads go straight to the store, and this keeps only the encoded
//! answers, which it shares with the journal. A transaction of the store is made from them if needed.

use crate::effects::database::Operation;
use bytes::Bytes;
use rex_protocol::{Answer, Place, decode};
use rex_store::{Store, StoreError, Transaction};
use std::time::Instant;

pub(super) struct ReadLog {
    began: Instant,
    reads: Vec<Read>,
    bytes: usize,
}

struct Read {
    operation: Operation,
    answer: Bytes,
    place: Place,
    /// A bit for each key of a guess that the script has not read.
    unread: u32,
}

impl ReadLog {
    pub(super) fn new(began: Instant) -> Self {
        Self { began, reads: Vec::new(), bytes: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// It may hold one key many times, so the store's transaction may still have room.
    pub(super) fn is_full(&self) -> bool {
        self.reads.len() > Transaction::MAX_KEYS || self.bytes > Transaction::MAX_BYTES
    }

    pub(super) fn push(&mut self, operation: Operation, answer: Bytes, place: Place) {
        self.bytes += size_of::<Read>() + operation.size() + answer.len();
        self.reads.push(Read { operation, answer, place, unread: 0 });
    }

    pub(super) fn forget_guesses(&mut self, positions: u32) {
        if let Some(Read { operation: Operation::GetMany { is_guess: true, .. }, unread, .. }) =
            self.reads.last_mut()
        {
            *unread = positions;
        }
    }

    /// Empties it into a transaction. If the reads pass its limits, it has only the later ones, and
    /// the place is where they first did.
    pub(super) fn take(&mut self, store: &Store) -> (Transaction, Option<Place>) {
        let began = self.began;
        let (mut transaction, mut split_at) = (store.begin_implicit(began), None);
        for read in std::mem::take(&mut self.reads) {
            if !read.fits_in(&mut transaction) {
                split_at.get_or_insert(read.place);
                transaction = store.begin_implicit(began);
                if !read.fits_in(&mut transaction) {
                    transaction = store.begin_implicit(began);
                }
            }
        }
        (transaction, split_at)
    }
}

impl Read {
    /// Gives the read to the transaction, which is of no further use if that passes a limit.
    fn fits_in(&self, transaction: &mut Transaction) -> bool {
        self.answer.len() <= Transaction::MAX_BYTES
            && self.give_to(transaction).is_ok()
            && !transaction.has_overflowed()
    }

    fn give_to(&self, transaction: &mut Transaction) -> Result<(), StoreError> {
        match (&self.operation, decode(&self.answer)) {
            (Operation::Get(key), Ok(Answer::None)) => transaction.adopt_value(key, None),
            (Operation::Get(key), Ok(Answer::Bytes(it))) => transaction.adopt_value(key, Some(it)),
            (Operation::GetMany { keys, .. }, Ok(Answer::Values(values))) => {
                let was_read = |position| self.unread.unbounded_shr(position) & 1 == 0;
                let mut read = (0..).zip(keys.iter().zip(values)).filter(|(at, _)| was_read(*at));
                read.try_for_each(|(_, (key, it))| transaction.adopt_value(key, it))
            }
            (Operation::List(query), Ok(Answer::Rows(rows))) => transaction.adopt_rows(query, rows),
            // A read that was refused has read nothing.
            _ => Ok(()),
        }
    }
}
