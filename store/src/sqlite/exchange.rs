//! Passes events between the processes that share a file.
//!
//! While a process has [peers](super::peers), each of its commits with events also stores them as
//! one kept event of a channel of the store's own. Those who listen [follow](super::follower) it. A process
//! that is alone stores nothing.

use super::file::File;
use super::tables::Tables;
use crate::batch::Batch;
use crate::error::StoreError;
use crate::event::Event;
use crate::listeners::MARKS;
use crate::table::Table;
use std::time::Duration;

/// No script can name it.
pub(super) const CHANNEL: &str = "*";
/// A listener that is held up for longer than this has missed events, and says so.
const KEEP: Duration = Duration::from_secs(30);

/// The sender's id, and the address and data of each event.
pub(super) type Message<Text> = (u64, Vec<(String, Text)>);

/// Whether the batch has events that other processes must get.
pub(super) fn is_needed(file: &File, batch: &Batch) -> bool {
    batch.events.iter().any(|event| event.channel != MARKS)
        && file.peers.are_there()
        && !rex_system::fault_is_set("REX_FAULT_NO_EVENT_EXCHANGE")
}

/// For a batch that has just been applied.
pub(super) fn send(file: &File, tables: &mut Tables, batch: &Batch) -> Result<(), StoreError> {
    let message: Message<&str> = (file.peers.own_id, batch.addressed_events().collect());
    let message = serde_json::to_string(&message).unwrap_or_default();
    tables.keep(&Event::new(CHANNEL.to_owned(), message, Some(KEEP)))
}
