//! Calls that a run doesn't wait for.
//!
//! `db.begin()`, a blind write and `ws.send` can only give `True`, or an error, which ends the script.
//! So the worker assumes that answer and goes on. The supervisor performs and journals them like any
//! other call, and before the run's next call or its outcome. If one fails, it ends the run there.
//!
//! So it is with `res.write`, right after an answer has said that the client is still there.

use crate::call::{Call, DbCall, SqlCall, TransactionCall};
use crate::socket::{SocketCall, SocketMessage};

/// The most that a run may assume between two calls that it waits for.
pub const MAX_ASSUMED_BYTES: usize = 16 << 10;
/// What a call counts as besides its text.
const ASSUMED_OVERHEAD_BYTES: usize = 256;

impl Call {
    /// What it counts as if its answer is assumed. `None` for a kind whose answer never may be.
    pub fn assumed_bytes(&self) -> Option<usize> {
        let text = match self {
            Self::Transaction(TransactionCall::Begin) | Self::Unread { .. } => 0,
            Self::Db(DbCall::Set { key, value, .. }) => key.len() + value.len(),
            Self::Db(DbCall::Delete { key } | DbCall::Add { key, .. }) => key.len(),
            Self::Sql(SqlCall::Execute(statement)) => statement.size(),
            Self::Socket(SocketCall::Send(SocketMessage::Text(text))) => text.len(),
            Self::Socket(SocketCall::Send(SocketMessage::Binary(bytes))) => bytes.len(),
            Self::Write { head: None, chunk } => chunk.len(),
            _ => return None,
        };
        Some(text + ASSUMED_OVERHEAD_BYTES)
    }
}
