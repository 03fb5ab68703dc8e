//! Writes to the queue's rows, which can go into a batch or into a script's transaction alike.

use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, StoreError, Transaction, Write};

#[derive(Default)]
pub(super) struct Changes {
    /// `None` removes the row. A later change to a row replaces an earlier one.
    rows: Vec<(Key, Option<Bytes>)>,
    wakes: bool,
}

impl Changes {
    pub(super) fn set(&mut self, key: Key, value: impl Into<Bytes>) -> &mut Self {
        self.rows.push((key, Some(value.into())));
        self
    }

    pub(super) fn delete(&mut self, key: Key) -> &mut Self {
        self.rows.push((key, None));
        self
    }

    /// Tells the runners that a job has joined the queue.
    pub(super) fn wake(&mut self) {
        self.wakes = true;
    }

    pub(super) fn add_to(self, mut batch: Batch) -> Batch {
        for (key, value) in self.rows {
            match value {
                Some(value) => batch.set(key, value, None),
                None => batch.delete(key),
            };
        }
        if self.wakes {
            batch.wake();
        }
        batch
    }

    pub(super) async fn buffer(self, transaction: &mut Transaction) -> Result<(), StoreError> {
        for (key, value) in self.rows {
            let write = match value {
                Some(value) => Write::Set { key, value, ttl: None },
                None => Write::Delete { key },
            };
            transaction.write(write, ANY_SIZE).await?;
        }
        if self.wakes {
            transaction.wake();
        }
        Ok(())
    }
}
