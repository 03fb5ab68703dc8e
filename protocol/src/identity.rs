//! What makes a job's call the same as one in its journal: its function, and the database keys or SQL
//! text that it names. So new code can go on with a job, whatever else has changed.
//!
//! Journals store identities. A call's name and parts must therefore never change.

use crate::call::{Call, DbCall, SqlCall};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::borrow::Cow;

/// A salted hash, since a key may be a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity(#[serde(with = "serde_bytes")] pub [u8; 16]);

/// An entry of a job's journal, for the worker to compare with the call that the run makes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recorded {
    pub call: Identity,
    pub now_ms: Option<u64>,
    /// An encoded `Answer`.
    pub answer: Bytes,
}

impl Identity {
    fn of(salt: &[u8; 32], name: &str, parts: &[String]) -> Self {
        let mut hash = Sha256::new().chain_update(salt);
        for part in std::iter::once(name).chain(parts.iter().map(String::as_str)) {
            hash.update((part.len() as u32).to_le_bytes());
            hash.update(part);
        }
        let hash = hash.finalize();
        Self(std::array::from_fn(|index| hash[index]))
    }
}

impl Call {
    pub fn identity(&self, salt: &[u8; 32]) -> Identity {
        // These answers have no sum and no rows, and so won't do for a call whose result is used.
        let name = match self {
            Self::Db(DbCall::Add { .. }) => "db.add",
            Self::Sql(SqlCall::Execute(_)) => "sql.execute",
            _ => self.rules().name,
        };
        Identity::of(salt, name, &self.parts())
    }

    /// Whether the answer to the call that had this identity answers this one.
    pub fn fits(&self, recorded: Identity, salt: &[u8; 32]) -> bool {
        let by_name = || Identity::of(salt, self.rules().name, &self.parts());
        recorded == self.identity(salt) || recorded == by_name()
    }

    fn parts(&self) -> Cow<'_, [String]> {
        Cow::Borrowed(match self {
            Self::Sql(SqlCall::Query(statement) | SqlCall::Execute(statement)) => {
                return Cow::Owned(vec![statement.literal_text()]);
            }
            Self::Db(
                DbCall::Get { key }
                | DbCall::Set { key, .. }
                | DbCall::Delete { key }
                | DbCall::Take { key }
                | DbCall::List { prefix: key, .. }
                | DbCall::Incr { key, .. }
                | DbCall::Add { key, .. }
                | DbCall::Cas { key, .. },
            ) => std::slice::from_ref(key),
            Self::Db(DbCall::GetMany { keys } | DbCall::GetAhead { keys }) => keys,
            Self::Blob(call) => std::slice::from_ref(call.key()),
            Self::Transaction(_)
            | Self::Unread { .. }
            | Self::File(_)
            | Self::Kv(_)
            | Self::Log { .. }
            | Self::Sleep { .. }
            | Self::Fetch(_)
            | Self::FetchAll(_)
            | Self::Upstream(_)
            | Self::Write { .. }
            | Self::Publish { .. }
            | Self::EventsSince(_)
            | Self::Enqueue(_)
            | Self::Job(_)
            | Self::Socket(_)
            | Self::Exec(_)
            | Self::PasswordHash { .. }
            | Self::PasswordVerify { .. }
            | Self::Test(_) => &[],
        })
    }
}
