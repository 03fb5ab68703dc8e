//! Traces as system keys, on any backend. Exports leave them out, and each expires by itself.
//!
//! | Key, after `private:trace:` | Value |
//! |---|---|
//! | `list:TIME:ID` | its [`Summary`] |
//! | `id:ID` | its [`Trace`] |
//! | `recording:ID` | its [`Recording`], if it has one |

use super::recording::Recording;
use super::trace::{Summary, Trace, Unreadable, from_json};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, Query, Store, StoreError};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

const LIST: &str = "private:trace:list:";
/// For all the recordings of a site.
const MAX_RECORDED_BYTES: usize = 128 << 20;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the trace can't be read: {0}")]
    Unreadable(#[from] Unreadable),
}

fn list_key(Summary { time_ms, id, .. }: &Summary) -> Key {
    Key::system(format!("{LIST}{time_ms:015}:{id}"))
}

fn trace_key(id: &str) -> Key {
    Key::system(format!("private:trace:id:{id}"))
}

fn recording_key(id: &str) -> Key {
    Key::system(format!("private:trace:recording:{id}"))
}

fn json(value: &impl serde::Serialize) -> Bytes {
    serde_json::to_vec(value).expect("plain data always encodes").into()
}

pub(super) fn add(batch: &mut Batch, mut trace: Trace, max_age: Duration) {
    let ttl = Some(max_age);
    if let Some(recording) = trace.recording.take() {
        batch.set(recording_key(&trace.summary.id), recording.bytes().clone(), ttl);
    }
    batch.set(trace_key(&trace.summary.id), json(&trace), ttl);
    batch.set(list_key(&trace.summary), json(&trace.summary), ttl);
}

/// The newest first. It leaves out those of a later version.
pub async fn list(store: &Store, limit: Option<u64>) -> Result<Vec<Summary>, StoreError> {
    let query = Query { limit, reverse: true, ..Query::prefix(Key::system(LIST)) };
    let rows = store.list(&query, ANY_SIZE).await?;
    Ok(rows.iter().filter_map(|(_, json)| from_json(json).ok()).collect())
}

pub async fn read(store: &Store, id: &str) -> Result<Option<Trace>, ReadError> {
    let json = store.get(&trace_key(id), ANY_SIZE).await?;
    Ok(json.as_deref().map(from_json).transpose()?)
}

pub async fn read_with_recording(store: &Store, id: &str) -> Result<Option<Trace>, ReadError> {
    let Some(trace) = read(store, id).await? else { return Ok(None) };
    let recording = store.get(&recording_key(id), ANY_SIZE).await?.map(Recording::from_bytes);
    Ok(Some(Trace { recording, ..trace }))
}

pub(super) async fn count(store: &Store) -> Result<u64, StoreError> {
    Ok(store.count(&[Key::system(LIST)]).await?.iter().sum())
}

/// Removes traces until the others are within the bounds. That takes a list of them all, so past
/// `keep` it removes a tenth more.
pub(super) async fn trim(store: &Store, keep: usize) -> Result<(), StoreError> {
    let all = list(store, None).await?;
    let most = if all.len() > keep { keep - keep / 10 } else { keep };
    let mut batch = Batch::default();
    for it in surplus(&all, most, MAX_RECORDED_BYTES) {
        batch.delete(list_key(it)).delete(trace_key(&it.id)).delete(recording_key(&it.id));
    }
    batch.frees_space();
    store.apply(batch).await.map(drop)
}

/// The oldest traces of the routes and errors that have the most. So a rare failure outlasts any
/// number of a common one.
fn surplus(newest_first: &[Summary], most: usize, most_bytes: usize) -> Vec<&Summary> {
    let mut groups: BTreeMap<_, VecDeque<&Summary>> = BTreeMap::new();
    for it in newest_first {
        groups.entry((&it.route, &it.error)).or_default().push_front(it);
    }
    let mut bytes: usize = newest_first.iter().map(|it| it.recording_bytes).sum();
    let mut surplus = Vec::new();
    loop {
        let are_too_many = newest_first.len() - surplus.len() > most;
        let weight = |group: &VecDeque<&Summary>| match are_too_many {
            true => group.len(),
            false => group.iter().map(|it| it.recording_bytes).sum(),
        };
        let age = |group: &VecDeque<&Summary>| group.front().map(|it| !it.time_ms);
        let largest = groups.values_mut().max_by_key(|group| (weight(group), age(group)));
        match largest.filter(|_| are_too_many || bytes > most_bytes).and_then(VecDeque::pop_front) {
            Some(oldest) => {
                bytes -= oldest.recording_bytes;
                surplus.push(oldest);
            }
            None => return surplus,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary((time_ms, route, recording_bytes): (u64, &str, usize)) -> Summary {
        let json = serde_json::json!({"version": 1, "id": "", "micros": 0,
            "time_ms": time_ms, "route": route, "recording_bytes": recording_bytes});
        serde_json::from_value(json).unwrap()
    }

    #[test]
    fn the_oldest_of_the_commonest_go_first_and_then_those_of_the_largest() {
        let all =
            [(5, "/a", 1), (4, "/a", 1), (3, "/a", 1), (2, "/b", 90), (1, "/c", 1)].map(summary);
        let removed =
            |most, bytes| Vec::from_iter(surplus(&all, most, bytes).iter().map(|it| it.time_ms));
        assert_eq!(removed(5, 100), [0; 0]);
        assert_eq!(removed(2, 100), [3, 4, 1]);
        assert_eq!(removed(5, 50), [2]);
    }
}
