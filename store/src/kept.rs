//! Reads the events that a channel has kept.

use crate::error::StoreError;
use crate::event::{COUNTER_BYTES, Numbers, counter_key, number_of_row, row_key, rows_prefix};
use crate::key::Query;
use crate::listing::{Listing, Row};
use crate::store::Store;
use bytes::Bytes;

/// Which of a channel's kept events a read gives.
#[derive(Clone, Copy, Debug)]
pub struct KeptQuery<'a> {
    pub channel: &'a str,
    /// Only those with a higher number.
    pub after: u64,
    pub limit: Option<u64>,
    /// Goes from the newest to the oldest.
    pub reverse: bool,
}

impl Store {
    /// `None` if the channel has kept no event, or none for a long time.
    pub async fn event_numbers(&self, channel: &str) -> Result<Option<Numbers>, StoreError> {
        let counter = self.get(&counter_key(channel), COUNTER_BYTES).await?;
        Ok(counter.and_then(|value| Numbers::parse(&value)))
    }

    /// The number and the data of each. Those that have expired are missing.
    pub async fn kept_events(
        &self,
        query: KeptQuery<'_>,
        room: usize,
    ) -> Result<Vec<(u64, Bytes)>, StoreError> {
        let KeptQuery { channel, after, limit, reverse } = query;
        let all = Query { prefix: rows_prefix(channel), after: None, limit, reverse };
        let mut listing = Listing::new(&all, room);
        listing.range.skip_past(row_key(channel, after).name.as_bytes(), false);
        let numbered = |row: Row| Some((number_of_row(&row.name)?, row.value));
        Ok(self.0.backend.list(listing).await?.into_iter().filter_map(numbered).collect())
    }
}
