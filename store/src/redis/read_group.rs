//! Reads that were asked for at about the same time, and what each gets of their one reply. No I/O.

use crate::error::StoreError;
use crate::key::Key;
use crate::listing::{PAGE_BYTES, PAGE_ROWS, check_room};
use bytes::Bytes;
use redis::Value;
use std::collections::HashMap;
use tokio::sync::oneshot;

pub(super) type Answer = Result<Vec<Option<Bytes>>, StoreError>;

#[derive(Default)]
pub(super) struct ReadGroup {
    /// Each key that is wanted, once, with its position in the command.
    positions: HashMap<Key, usize>,
    members: Vec<Member>,
    /// The most bytes that the reply may hold.
    pub(super) room: usize,
}

struct Member {
    positions: Vec<usize>,
    room: usize,
    /// Dropping it tells the caller to make its read alone.
    reply: oneshot::Sender<Answer>,
}

/// What `scripts/get_group.lua` says of one key.
enum Cell {
    Absent,
    Value(Bytes),
    /// The size of a value that didn't fit in the reply.
    LeftOut(usize),
}

impl ReadGroup {
    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    /// Redis does nothing else while it reads a group, so a group is about a page at most.
    pub(super) fn is_full(&self) -> bool {
        self.positions.len() >= PAGE_ROWS
    }

    /// `room` is the most that the caller takes, and `share` how much of that it adds to the reply's.
    pub(super) fn join(
        &mut self,
        keys: &[Key],
        room: usize,
        share: usize,
    ) -> oneshot::Receiver<Answer> {
        let positions = keys.iter().map(|key| self.position_of(key)).collect();
        let (reply, answer) = oneshot::channel();
        self.members.push(Member { positions, room, reply });
        self.room = PAGE_BYTES.min(self.room + share);
        answer
    }

    fn position_of(&mut self, key: &Key) -> usize {
        if let Some(&position) = self.positions.get(key) {
            return position;
        }
        let position = self.positions.len();
        self.positions.insert(key.clone(), position);
        position
    }

    /// In the order that the reply must have.
    pub(super) fn keys(&self) -> impl Iterator<Item = &Key> {
        let mut keys = vec![None; self.positions.len()];
        for (key, &position) in &self.positions {
            keys[position] = Some(key);
        }
        keys.into_iter().flatten()
    }

    /// Returns once every caller has given up.
    pub(super) async fn abandoned(&mut self) {
        for member in &mut self.members {
            member.reply.closed().await;
        }
    }

    pub(super) fn fail(self, error: &StoreError) {
        for member in self.members {
            let _ = member.reply.send(Err(error.clone()));
        }
    }

    /// The reply may end early. Those whom it doesn't answer in full are left to read alone.
    pub(super) fn answer(self, reply: Vec<Value>) {
        let cells: Vec<Cell> = reply.into_iter().map_while(Cell::read).collect();
        for member in self.members {
            if let Some(answer) = member.answer_from(&cells) {
                let _ = member.reply.send(answer);
            }
        }
    }
}

impl Member {
    fn answer_from(&self, cells: &[Cell]) -> Option<Answer> {
        let mut values = Vec::with_capacity(self.positions.len());
        let mut bytes = 0;
        for &position in &self.positions {
            match cells.get(position)? {
                Cell::Absent => values.push(None),
                Cell::Value(value) => {
                    bytes += value.len();
                    values.push(Some(value.clone()));
                }
                Cell::LeftOut(size) => bytes += size,
            }
        }
        if let Err(needs_room) = check_room(bytes, self.room) {
            return Some(Err(needs_room));
        }
        (values.len() == self.positions.len()).then_some(Ok(values))
    }
}

impl Cell {
    fn read(value: Value) -> Option<Self> {
        match value {
            Value::Nil => Some(Self::Absent),
            Value::BulkString(value) => Some(Self::Value(value.into())),
            Value::Int(size) => usize::try_from(size).ok().map(Self::LeftOut),
            _ => None,
        }
    }
}
