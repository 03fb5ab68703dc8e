//! The table of effects: how each one takes part in replay, in transactions and in a job's journal.

use crate::blob::BlobCall;
use crate::call::{Call, DbCall, FileCall, KvCall, TransactionCall, UpstreamCall};
use crate::job::JobCall;
use crate::socket::SocketCall;

/// How the supervisor and the worker treat one kind of effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rules<'a> {
    /// The host function that asks for it, or the usual one of several. Journals store it.
    pub name: &'static str,
    pub replay: Replay<'a>,
    pub clock: Clock,
    pub in_transaction: InTransaction,
    pub durability: Durability,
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

/// What the effect has to do with the script's transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InTransaction {
    /// Nothing: it is harmless to repeat, or it waits for the transaction's end by itself.
    Apart,
    /// It reads the database.
    Reads,
    /// It may change the database, or send an event, and does so with the commit.
    Writes,
    /// It begins or ends a transaction.
    Controls,
    /// It can't be taken back. An implicit transaction is committed first, and an explicit one
    /// refuses it.
    Outside,
    /// The same, and it may change another system. So from here on, an error commits the implicit
    /// transaction, whose writes may be the only record of that.
    Changes,
}

impl InTransaction {
    /// Whether the call has to wait while the database is away.
    pub fn reaches_database(self) -> bool {
        matches!(self, Self::Reads | Self::Writes | Self::Controls)
    }

    pub fn is_outside(self) -> bool {
        matches!(self, Self::Outside | Self::Changes)
    }
}

/// When a job stores the effect's entry. Inside a transaction, every entry waits for the commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// With the next entry that must be stored, since nobody could tell if it were repeated.
    Later,
    /// In one step with its write, so that it happens exactly once.
    Atomic,
    /// The entries before it are stored first, and its own right after. So it is repeated only if
    /// the supervisor dies in between.
    Around,
    /// Before it begins, so that a replay does only what is left of it.
    Ahead,
}

impl Call {
    #[rustfmt::skip]
    pub fn rules(&self) -> Rules<'_> {
        use {Clock::*, Durability::*, InTransaction::*, Replay::*, TransactionCall::*};
        let reach = |is_safe| if is_safe { Outside } else { Changes };
        let (name, replay, clock, in_transaction, durability) = match self {
            Self::Db(DbCall::Get { .. })     => ("db.get",      Journal, Moves, Reads,    Later),
            Self::Db(DbCall::GetAhead { .. }) => ("db.get",     Journal, Moves, Reads,    Later),
            Self::Db(DbCall::GetMany { .. }) => ("db.get-many", Journal, Moves, Reads,    Later),
            Self::Db(DbCall::List { .. })    => ("db.list",     Journal, Moves, Reads,    Later),
            Self::Db(DbCall::Set { .. })     => ("db.set",      Journal, Moves, Writes,   Atomic),
            Self::Db(DbCall::Delete { .. })  => ("db.delete",   Journal, Moves, Writes,   Atomic),
            Self::Db(DbCall::Take { .. })    => ("db.take",     Journal, Moves, Writes,   Atomic),
            Self::Db(DbCall::Incr { .. })    => ("db.incr",     Journal, Moves, Writes,   Atomic),
            Self::Db(DbCall::Add { .. })     => ("db.incr",     Journal, Moves, Writes,   Atomic),
            Self::Db(DbCall::Cas { .. })     => ("db.cas",      Journal, Moves, Writes,   Atomic),
            Self::Unread { .. }              => ("unread",      Journal, Stays, Apart,    Later),
            Self::Transaction(Begin)         => ("db.begin",    Journal, Moves, Controls, Later),
            Self::Transaction(Commit)        => ("db.commit",   Journal, Moves, Controls, Later),
            Self::Transaction(Rollback)      => ("db.rollback", Journal, Moves, Controls, Later),

            Self::Blob(BlobCall::Meta { .. })   => ("blobs.meta",   Journal, Moves, Reads,  Later),
            Self::Blob(BlobCall::List { .. })   => ("blobs.list",   Journal, Moves, Reads,  Later),
            Self::Blob(BlobCall::Read { .. })   => ("blobs.read",   Journal, Moves, Reads,  Later),
            Self::Blob(BlobCall::Put { .. })    => ("blobs.put",    Journal, Moves, Writes, Atomic),
            Self::Blob(BlobCall::Delete { .. }) => ("blobs.delete", Journal, Moves, Writes, Atomic),

            // Only the database knows whether a statement writes.
            Self::Sql(_)                     => ("sql", Journal, Moves, Writes, Atomic),

            Self::Publish { .. }             => ("events.publish", Journal, Moves, Writes, Atomic),
            Self::EventsSince(_)             => ("events.since",   Journal, Moves, Apart,  Later),
            Self::Enqueue(_)                 => ("jobs.enqueue",   Journal, Moves, Writes, Atomic),

            Self::Job(JobCall::Signal { .. }) => ("jobs.signal",     Journal, Moves, Writes,  Atomic),
            Self::Job(JobCall::Cancel { .. }) => ("jobs.cancel",     Journal, Moves, Writes,  Atomic),
            // It only reads, but what it reads can be checked only if it joins as a write does.
            Self::Job(JobCall::Get { .. })    => ("jobs.get",        Journal, Moves, Writes,  Later),
            Self::Job(JobCall::Wait { .. })   => ("jobs.wait",       Journal, Moves, Outside, Ahead),
            Self::Job(JobCall::Checkpoint)    => ("jobs.checkpoint", Journal, Moves, Outside, Ahead),

            Self::Kv(KvCall::Get { .. })     => ("kv.get",     Journal, Moves, Apart,   Later),
            Self::Kv(KvCall::Keys { .. })    => ("kv.keys",    Journal, Moves, Apart,   Later),
            Self::Kv(KvCall::Set { .. })     => ("kv.set",     Journal, Moves, Outside, Around),
            Self::Kv(KvCall::Delete { .. })  => ("kv.delete",  Journal, Moves, Outside, Around),
            Self::Kv(KvCall::Incr { .. })    => ("kv.incr",    Journal, Moves, Outside, Around),
            Self::Kv(KvCall::Publish { .. }) => ("kv.publish", Journal, Moves, Writes,  Atomic),

            Self::File(it @ FileCall::Read(_))      => ("fs.read",       Snapshot(it), Stays, Apart, Later),
            Self::File(it @ FileCall::ReadBytes(_)) => ("fs.read-bytes", Snapshot(it), Stays, Apart, Later),
            Self::File(it @ FileCall::Glob(_))      => ("fs.glob",       Snapshot(it), Stays, Apart, Later),
            Self::File(it @ FileCall::Meta(_))      => ("fs.meta",       Snapshot(it), Stays, Apart, Later),

            Self::Socket(SocketCall::Send(_))      => ("ws.send",  Journal, Moves, Outside, Around),
            Self::Socket(SocketCall::Join(_))      => ("ws.join",  Journal, Moves, Outside, Around),
            Self::Socket(SocketCall::Leave(_))     => ("ws.leave", Journal, Moves, Outside, Around),
            Self::Socket(SocketCall::Close { .. }) => ("ws.close", Journal, Moves, Outside, Around),

            // A stream breaks off when its job is taken over, so no read of it can be repeated.
            Self::Upstream(UpstreamCall::Open { fetch, .. }) => ("http.open",  Journal, Moves, reach(fetch.is_safe()), Around),
            Self::Upstream(UpstreamCall::Read { .. })        => ("http.read",  Journal, Moves, Outside, Later),
            Self::Upstream(UpstreamCall::ReadBuffered)       => ("http.read",  Journal, Moves, Outside, Later),
            Self::Upstream(UpstreamCall::Close { .. })       => ("http.close", Journal, Moves, Outside, Later),

            Self::Fetch(it)    => ("http.fetch", Journal, Moves, reach(it.is_safe()), Around),
            Self::FetchAll(it) => ("http.all",   Journal, Moves, reach(it.iter().all(|it| it.is_safe())), Around),
            Self::Exec(_)      => ("exec.run",   Journal, Moves, Changes, Around),
            Self::Write { .. } => ("res.write",  Journal, Moves, Outside, Around),
            Self::Sleep { .. } => ("time.sleep", Journal, Moves, Outside, Ahead),
            Self::Log { .. }   => ("log",        Journal, Stays, Apart,   Around),
            Self::Test(_)      => ("test",       Journal, Moves, Outside, Around),

            Self::PasswordHash { .. }   => ("crypto.password-hash",   Journal, Moves, Apart, Later),
            Self::PasswordVerify { .. } => ("crypto.password-verify", Journal, Moves, Apart, Later),
        };
        Rules { name, replay, clock, in_transaction, durability }
    }
}
