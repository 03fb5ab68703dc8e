//! Calls that a run doesn't wait for.
//!
//! `db.begin()`, and a set or a delete inside a transaction, only change what the supervisor holds
//! for the run. Far from the transaction's limits, they can only give `True`, and so can `ws.send`
//! outside one. So the worker assumes that answer and goes on. The supervisor performs and journals
//! them like any other call, and before the run's next call or its outcome.

use crate::call::{Call, DbCall, TransactionCall};
use crate::socket::{SocketCall, SocketMessage};

/// The most that a run may assume between two calls that it waits for.
pub const MAX_ASSUMED_BYTES: usize = 16 << 10;
/// What a call, or a key in one, counts as besides its text.
pub const ASSUMED_OVERHEAD_BYTES: usize = 256;

impl Call {
    /// What it counts as if its answer is assumed. `None` for a kind whose answer never may be.
    pub fn assumed_bytes(&self) -> Option<usize> {
        let text = match self {
            Self::Transaction(TransactionCall::Begin) => 0,
            Self::Db(DbCall::Set { key, value, .. }) => key.len() + value.len(),
            Self::Db(DbCall::Delete { key }) => key.len(),
            Self::Socket(SocketCall::Send(SocketMessage::Text(text))) => text.len(),
            Self::Socket(SocketCall::Send(SocketMessage::Binary(bytes))) => bytes.len(),
            _ => return None,
        };
        Some(text + ASSUMED_OVERHEAD_BYTES)
    }
}
