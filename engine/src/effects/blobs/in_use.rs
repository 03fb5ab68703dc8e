//! The content that this process is writing or reading, and so keeps from the sweep.

use super::record::ContentId;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::sync::Notify;

/// Past this many, ended puts are left to the regular sweep.
const MAX_ENDED_PUTS: usize = 4096;

#[derive(Default)]
pub(super) struct InUse {
    state: Mutex<State>,
    put_ended: Notify,
}

#[derive(Default)]
struct State {
    users: BTreeMap<ContentId, Users>,
    ended_puts: Vec<ContentId>,
}

#[derive(Default)]
struct Users {
    count: usize,
    was_seen: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Put,
    Read,
}

/// One use of some content, until it is dropped.
pub(super) struct Use {
    all: Arc<InUse>,
    id: ContentId,
    purpose: Purpose,
}

impl InUse {
    pub(super) fn begin(self: &Arc<Self>, id: ContentId, purpose: Purpose) -> Use {
        self.state.lock().users.entry(id).or_default().count += 1;
        Use { all: self.clone(), id, purpose }
    }

    /// What has been in use ever since the last call. Most uses are shorter, and cost no write.
    pub(super) fn lasting(&self) -> Vec<ContentId> {
        let mut state = self.state.lock();
        let lasting = |(id, users): (&ContentId, &mut Users)| {
            std::mem::replace(&mut users.was_seen, true).then_some(*id)
        };
        state.users.iter_mut().filter_map(lasting).collect()
    }

    pub(super) fn has(&self, id: ContentId) -> bool {
        self.state.lock().users.contains_key(&id)
    }

    /// Waits for puts whose transactions are over, committed or not.
    pub(super) async fn ended_puts(&self) -> Vec<ContentId> {
        self.put_ended.notified().await;
        std::mem::take(&mut self.state.lock().ended_puts)
    }
}

impl Use {
    pub(super) fn id(&self) -> ContentId {
        self.id
    }
}

impl Drop for Use {
    fn drop(&mut self) {
        let mut state = self.all.state.lock();
        if let Some(users) = state.users.get_mut(&self.id) {
            users.count -= 1;
            if users.count == 0 {
                state.users.remove(&self.id);
            }
        }
        if self.purpose == Purpose::Put && state.ended_puts.len() < MAX_ENDED_PUTS {
            state.ended_puts.push(self.id);
            self.all.put_ended.notify_one();
        }
    }
}
