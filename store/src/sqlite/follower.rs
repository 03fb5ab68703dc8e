//! Listens for the events that other processes have put in the [exchange](super::exchange).

use super::exchange::{CHANNEL, Message};
use super::file::File;
use super::queue::Handler;
use super::reader::Reader;
use crate::error::StoreError;
use crate::event::{COUNTER_BYTES, Numbers, counter_key, number_of_row, row_key, rows_prefix};
use crate::key::{Range, Space};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::table::View;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;

const PAUSE_AMONG_PEERS: Duration = Duration::from_millis(10);
/// A peer may come, publish and go between two looks, so one that is alone still looks.
const PAUSE_ALONE: Duration = Duration::from_millis(250);

/// A task is answered once it has its place among them.
pub(super) struct Follower {
    file: Arc<File>,
    reader: Reader,
    listeners: Arc<Listeners>,
    /// The number of the last message that it has seen. `None` until the file could be read.
    position: Option<u64>,
}

impl Handler for Follower {
    type Task = oneshot::Sender<()>;
    const AT_ONCE: usize = usize::MAX;

    fn handle(&mut self, tasks: Vec<Self::Task>) -> Option<Duration> {
        let has_more = self.deliver_page().unwrap_or_else(|error| {
            tracing::debug!(%error, "cannot read the events of other supervisors");
            false
        });
        for task in tasks {
            let _ = task.send(());
        }
        Some(match has_more {
            true => Duration::ZERO,
            false if self.file.peers.are_there() => PAUSE_AMONG_PEERS,
            false => PAUSE_ALONE,
        })
    }
}

impl Follower {
    pub(super) fn new(file: Arc<File>, reader: Reader, listeners: Arc<Listeners>) -> Self {
        Self { file, reader, listeners, position: None }
    }

    /// Gives whether there may be more.
    fn deliver_page(&mut self) -> Result<bool, StoreError> {
        let read = |view: &dyn View| read_page(view, self.position);
        let (numbers, rows) = self.reader.read(Space::System, read)?;
        let position = self.position.get_or_insert(numbers.map_or(0, |it| it.last));
        let Some(numbers) = numbers.filter(|it| it.last > *position) else { return Ok(false) };
        let next = numbers.resume_after(*position) + 1;
        if rows.first().and_then(|row| number_of_row(&row.name)) != Some(next) {
            self.listeners.gap();
        }
        *position = rows.last().and_then(|row| number_of_row(&row.name)).unwrap_or(numbers.last);
        for row in rows {
            if let Ok((sender, events)) = serde_json::from_slice::<Message<String>>(&row.value)
                && sender != self.file.peers.own_id
            {
                events.iter().for_each(|(address, data)| self.listeners.receive(address, data));
            }
        }
        Ok(*position < numbers.last)
    }
}

fn read_page(
    view: &dyn View,
    position: Option<u64>,
) -> Result<(Option<Numbers>, Vec<Row>), StoreError> {
    let counter = view.find(&counter_key(CHANNEL), COUNTER_BYTES)?;
    let numbers = counter.and_then(|found| Numbers::parse(&found.value));
    let Some(position) = position.filter(|at| numbers.is_some_and(|it| it.last > *at)) else {
        return Ok((numbers, Vec::new()));
    };
    let mut range = Range::under(&rows_prefix(CHANNEL));
    range.skip_past(row_key(CHANNEL, position).name.as_bytes(), false);
    Ok((numbers, view.list(&Listing::export_page(range))?))
}
