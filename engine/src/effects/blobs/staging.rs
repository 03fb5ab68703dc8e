//! The content that a transaction has written for its puts, through all of its tries.
//!
//! A source may be readable only once, and a large one takes long. So a later try reuses what an
//! earlier one wrote. Whatever is not committed when this is dropped is removed.

use super::in_use::Use;
use super::record::Record;
use super::site_blobs::Blobs;
use super::writing::{Source, Written};
use crate::failure::Failure;
use rex_protocol::BlobSource;
use rex_store::Transaction;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// Keyed at random, so that no script can make two sources look alike.
static FINGERPRINTER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// Stands for a source, so that its bytes need not be kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::effects) struct Origin(u64);

impl Origin {
    pub(in crate::effects) fn of(source: &BlobSource) -> Self {
        Self(FINGERPRINTER.hash_one(source))
    }
}

#[derive(Default)]
pub(in crate::effects) struct Staging {
    /// What earlier tries have left. Each is used once in a try, so no two blobs share content.
    unused: Stock,
    used: Stock,
    /// How many puts of this try have had nothing to reuse.
    new_in_try: usize,
    is_retry: bool,
}

#[derive(Default)]
struct Stock {
    written: BTreeMap<Origin, Vec<(Use, Written)>>,
    /// Ids that the database knows of, and that have no content yet.
    spare: Vec<Use>,
}

impl Staging {
    /// The content that an earlier try has written from this source, if there is any.
    pub(in crate::effects) fn reuse(&mut self, origin: Origin, media_type: &str) -> Option<Record> {
        let (id, written) = self.unused.written.get_mut(&origin)?.pop()?;
        Some(self.keep(origin, id, written, media_type))
    }

    /// Writes new content.
    ///
    /// The database must know of its id first. That is a write outside the transaction, which would
    /// wait for ever behind the transaction's own SQL. So it lets go of that, and is tried again.
    /// Content that differs in each try would never get further, so a retry leaves the next some ids:
    /// twice as many as it has needed itself, since it may not get to its later puts.
    pub(in crate::effects) async fn write(
        &mut self,
        origin: Origin,
        media_type: &str,
        source: Source<'_>,
        blobs: &Blobs,
        transaction: &mut Transaction,
    ) -> Result<Record, Failure> {
        self.new_in_try += 1;
        let id = if let Some(id) = self.unused.spare.pop() {
            transaction.make_way();
            id
        } else {
            if transaction.let_go_of_sql() && self.is_retry {
                while self.used.spare.len() < 2 * self.new_in_try {
                    self.used.spare.push(blobs.announce().await?);
                }
            }
            blobs.announce().await?
        };
        let written = blobs.write(&id, source).await?;
        Ok(self.keep(origin, id, written, media_type))
    }

    fn keep(&mut self, origin: Origin, id: Use, written: Written, media_type: &str) -> Record {
        let record = Record::new(id.id(), written.size, media_type.into(), written.sha256.clone());
        self.used.written.entry(origin).or_default().push((id, written));
        record
    }

    pub(in crate::effects) fn begin_try(&mut self) {
        let Stock { written, mut spare } = std::mem::take(&mut self.used);
        for (origin, mut contents) in written {
            self.unused.written.entry(origin).or_default().append(&mut contents);
        }
        self.unused.spare.append(&mut spare);
        (self.new_in_try, self.is_retry) = (0, true);
    }
}
