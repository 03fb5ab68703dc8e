//! The table of effects: how each one takes part in replay and in transactions.

use crate::call::{Call, FileCall, KvCall};

/// How the supervisor and the worker treat one kind of effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rules<'a> {
    /// What the log and error messages call it.
    pub name: &'static str,
    pub replay: Replay<'a>,
    pub clock: Clock,
    pub in_transaction: InTransaction,
}

/// Where a replay gets the answer that the first run had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay<'a> {
    /// The answer is recorded in the journal, and the effect is never performed twice.
    Journal,
    /// The files version decides the answer, so a worker may cache it under this key. A replay on
    /// another worker may therefore ask for more or fewer of these than the first run did.
    Snapshot(&'a FileCall),
}

/// Whether the run's clock is set to the present when the answer comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    Moves,
    Stays,
}

/// Whether a script may ask for the effect while a transaction is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InTransaction {
    /// It changes nothing, or its change waits for the commit.
    Allowed,
    /// It could not be taken back if the transaction were tried again.
    Refused,
}

impl Call {
    #[rustfmt::skip]
    pub fn rules(&self) -> Rules<'_> {
        use {Clock::*, InTransaction::*, KvCall::*, Replay::*};
        let (name, replay, clock, in_transaction) = match self {
            Self::Db(_)                        => ("db",              Journal,        Moves, Allowed),
            Self::Transaction(_)               => ("transaction",     Journal,        Moves, Allowed),
            Self::File(file)                   => ("fs",              Snapshot(file), Stays, Allowed),
            Self::Kv(Get { .. } | Keys { .. }) => ("kv-read",         Journal,        Moves, Allowed),
            Self::Kv(Publish { .. })           => ("kv-publish",      Journal,        Moves, Allowed),
            Self::Kv(Set { .. } | Delete { .. } | Incr { .. })
                                               => ("kv-write",        Journal,        Moves, Refused),
            Self::Log { .. }                   => ("log",             Journal,        Stays, Allowed),
            Self::Sleep { .. }                 => ("sleep",           Journal,        Moves, Refused),
            Self::Fetch(_) | Self::FetchAll(_) => ("fetch",           Journal,        Moves, Refused),
            Self::Write { .. }                 => ("write",           Journal,        Moves, Refused),
            Self::Publish { .. }               => ("publish",         Journal,        Moves, Allowed),
            Self::Enqueue(_)                   => ("enqueue",         Journal,        Moves, Allowed),
            Self::Socket(_)                    => ("socket",          Journal,        Moves, Refused),
            Self::Exec(_)                      => ("exec",            Journal,        Moves, Refused),
            Self::PasswordHash { .. }          => ("password-hash",   Journal,        Moves, Allowed),
            Self::PasswordVerify { .. }        => ("password-verify", Journal,        Moves, Allowed),
            Self::Test(_)                      => ("test",            Journal,        Moves, Refused),
        };
        Rules { name, replay, clock, in_transaction }
    }
}
