//! The names of the queue's rows. They are stored, so a change needs a [migration](super::migration).
//!
//! | Row | Value |
//! |---|---|
//! | `job:ID` | the record, as JSON |
//! | `job-data:ID` | its data, if it has any |
//! | `job-due:NAME:LANE:DUE:ID` | empty. It waits only for a place |
//! | `job-later:DUE:LANE:ID:NAME` | empty. It waits for a time or a signal |
//! | `job-running:ID` | when its lease runs out, and how long its attempt has run |
//! | `job-failed:ID` | empty |
//! | `job-key:NAME:HASH` | the id of the job that waits or runs under a `key` |
//! | `job-next:NAME:HASH` | the id of the job that starts when that one has ended |
//! | `job-journal:ID:JOURNAL:NUMBER` | some entries of its journal |
//! | `job-checkpoint:ID` | the journal row of the last checkpoint that the present lease has passed |
//! | `job-history:ID` | its failed attempts |
//! | `job-signals:ID` | how many signals it has been sent |
//! | `job-signal:ID:NAME:NUMBER` | the data of a signal that it has not taken |
//! | `job-code:HASH` | empty. That code is stored |
//! | `job-code-text:HASH` | the code |
//! | `job-code-user:HASH:ID` | empty. The job may need that code |
//! | `job-leftover:ID:RANDOM` | what is still to be tidied after a job or an attempt |
//! | `job-tick:NAME:HASH` | the time up to which a schedule's ticks have been made, and its last job |

use crate::entropy::random_bytes;
use bytes::Bytes;
use rex_store::{ANY_SIZE, Key, Query, Store, StoreError};
use sha2::{Digest, Sha256};

pub(super) const JOB: &str = "job:";
pub(super) const DATA: &str = "job-data:";
pub(super) const DUE: &str = "job-due:";
pub(super) const LATER: &str = "job-later:";
pub(super) const RUNNING: &str = "job-running:";
pub(super) const FAILED: &str = "job-failed:";
pub(super) const KEY: &str = "job-key:";
pub(super) const NEXT: &str = "job-next:";
pub(super) const JOURNAL: &str = "job-journal:";
pub(super) const CHECKPOINT: &str = "job-checkpoint:";
pub(super) const HISTORY: &str = "job-history:";
pub(super) const SIGNAL_COUNT: &str = "job-signals:";
pub(super) const SIGNAL: &str = "job-signal:";
pub(super) const CODE: &str = "job-code:";
pub(super) const CODE_TEXT: &str = "job-code-text:";
pub(super) const CODE_USER: &str = "job-code-user:";
pub(super) const LEFTOVER: &str = "job-leftover:";
pub(super) const TICK: &str = "job-tick:";
/// The first version listed every waiting job here, as `NAME:DUE:ID`.
pub(super) const FIRST_WAITING: &str = "job-waiting:";

/// How many small rows a scan reads at a time.
pub(super) const PAGE_ROWS: usize = 1_000;

pub(super) fn under(prefix: &str, rest: &str) -> Key {
    Key::system(format!("{prefix}{rest}"))
}

/// Up to `limit` rows under a prefix. Their names, like `after`, are whole.
pub(super) async fn page(
    store: &Store,
    prefix: &str,
    after: Option<String>,
    limit: usize,
) -> Result<Vec<(String, Bytes)>, StoreError> {
    let query = Query { after, limit: Some(limit as u64), ..Query::prefix(Key::system(prefix)) };
    store.list(&query, ANY_SIZE).await
}

/// Of a fixed length, whatever a script passes.
pub(super) fn hash(text: impl AsRef<[u8]>) -> String {
    hex::encode(&Sha256::digest(text)[..16])
}

pub(super) fn random_name() -> String {
    hex::encode(random_bytes::<8>())
}

/// A name comes from a file or a script, so it may hold the colon that ends it here.
pub(super) fn escape(name: &str) -> String {
    name.replace('%', "%25").replace(':', "%3A")
}

pub(super) fn unescape(name: &str) -> String {
    name.replace("%3A", ":").replace("%25", "%")
}

pub(super) fn text_of(value: &[u8]) -> String {
    String::from_utf8_lossy(value).into_owned()
}

pub(super) fn number_of(value: &[u8]) -> Option<u64> {
    str::from_utf8(value).ok()?.parse().ok()
}

pub(super) fn json_of(value: &impl serde::Serialize) -> Bytes {
    serde_json::to_vec(value).expect("plain data always encodes").into()
}
