//! The settings of a store, beyond where it is.

use rex_config::ClientTls;
use std::time::Duration;

#[derive(Clone, Default)]
pub struct Options {
    pub used_by: Use,
    /// SQLite and PostgreSQL: a commit waits for the disk, and so survives a power cut.
    pub sync_fully: bool,
    /// SQLite: why nothing may be written to this file.
    pub ban_on_writes: Option<String>,
    /// PostgreSQL and Redis: how long a call waits for the server to be back.
    pub outage_wait: Duration,
    /// Redis: how many replicas must have a write before it is acknowledged.
    pub replicas: u32,
    /// Redis: a server that may evict any key is accepted.
    pub allow_eviction: bool,
    /// PostgreSQL: the most connections. It takes five if this is less.
    pub connections: usize,
    pub tls: ClientTls,
    pub sentinel_user: Option<String>,
    pub sentinel_password: Option<String>,
    /// For tests, which show that a guarantee fails without its mechanism.
    pub disabled: Option<Safeguard>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Use {
    #[default]
    Command,
    /// The store stays open, so it deletes expired keys in the background.
    Server,
    /// Its schema in PostgreSQL is dropped when it closes.
    Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Safeguard {
    /// A commit checks what its transaction read.
    Validation,
    /// Transactions that conflict take turns.
    Turns,
    /// The next in line reads a write that is still on its way.
    Loans,
    /// A transaction whose keys keep expiring counts them as they were when it read them.
    OneMoment,
    /// A write whose answer was lost is recognised, and not made again.
    WriteIds,
    /// Redis Cluster refuses every script while the site's slot moves.
    SlotGuard,
}

impl Options {
    pub(crate) fn uses(&self, safeguard: Safeguard) -> bool {
        self.disabled != Some(safeguard)
    }
}
