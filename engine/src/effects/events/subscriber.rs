//! One event stream, which gets its channel's kept events in order and once.
//!
//! It joins the channel first, then reads what the client has missed, and then drops the live events
//! that it has read already. Whenever the live numbers leave a gap, it fills that from the store.

use super::cursor::Cursor;
use super::framing::Framing;
use super::hub::{Hub, Subscription};
use crate::budget::{Need, Share};
use crate::effects::database::outage;
use crate::failure::Failure;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use rex_http::event_stream;
use rex_store::{KeptQuery, Store, StoreError};
use rex_system::clock;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

/// The most that is read for a client at once, unless one event is larger.
const PAGE_EVENTS: u64 = 256;
const PAGE_BYTES: usize = 64 << 10;
/// A page is held as rows, and twice as frames.
const PAGE_COPIES: usize = 3;

pub struct Subscriber {
    subscription: Subscription,
    source: Arc<Source>,
    cursor: Cursor,
    page: Option<BoxFuture<'static, Result<(Cursor, Bytes), StoreError>>>,
    id: Id,
}

struct Source {
    hub: Arc<Hub>,
    store: Store,
    budget: Share,
    channel: String,
}

/// Whether the client has an id to come back with. One that came without is sent its position, so
/// that it misses nothing even if it is cut off before its first event.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Id {
    Known,
    /// It goes with the heartbeat that follows this many others.
    Owed(u8),
}

impl Subscriber {
    /// The hub must be getting the store's events already. `last_id` is what the client has sent.
    pub async fn open(
        hub: &Arc<Hub>,
        store: &Store,
        budget: &Share,
        channel: String,
        last_id: Option<&[u8]>,
    ) -> Result<Self, Failure> {
        let subscription = hub.subscribe(&channel);
        let numbers = store.event_numbers(&channel).await.map_err(outage)?;
        let (start, id) = match (last_id, numbers) {
            (Some(text), _) => {
                (str::from_utf8(text).ok().and_then(|it| it.parse().ok()), Id::Known)
            }
            (None, Some(numbers)) => (Some(numbers.last), Id::Owed(0)),
            // Most such channels will never keep an event, so their streams don't open with an id.
            (None, None) => (Some(0), Id::Owed(1)),
        };
        let source = Arc::new(Source {
            hub: hub.clone(),
            store: store.clone(),
            budget: budget.clone(),
            channel,
        });
        Ok(Self { subscription, source, cursor: Cursor::resuming(start, numbers), page: None, id })
    }

    /// The next frames to send. `None` is the end, after which the client should come back.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        if !self.cursor.is_behind() {
            match self.subscription.poll_in_order(context, Some(&mut self.cursor)) {
                Poll::Pending if self.cursor.is_behind() => {}
                live => return live.map(Result::ok),
            }
        } else if self.subscription.poll_end(context).is_ready() {
            return Poll::Ready(None);
        }
        let read = || Box::pin(self.source.clone().read_page(self.cursor)) as BoxFuture<_>;
        let page = ready!(self.page.get_or_insert_with(read).as_mut().poll(context));
        self.page = None;
        let page = page.inspect_err(|error| tracing::warn!("a subscriber can't catch up: {error}"));
        Poll::Ready(page.ok().map(|(cursor, frames)| {
            self.cursor = cursor;
            frames
        }))
    }

    /// What is sent while there are no events.
    pub fn heartbeat(&mut self) -> Bytes {
        match self.id {
            Id::Owed(0) => {
                self.id = Id::Known;
                return format!(":\nid: {}\n\n", self.cursor.position()).into();
            }
            Id::Owed(others) => self.id = Id::Owed(others - 1),
            Id::Known => {}
        }
        Bytes::from_static(b":\n\n")
    }
}

impl Source {
    /// Gives the frames that follow the cursor, and the cursor after them. There is at least one.
    async fn read_page(self: Arc<Self>, mut cursor: Cursor) -> Result<(Cursor, Bytes), StoreError> {
        let (mut limit, mut room) = (cursor.missed().clamp(1, PAGE_EVENTS), PAGE_BYTES);
        let (since, channel, after) = (clock::now(), &*self.channel, cursor.position());
        let (mut events, _permit) = loop {
            let permit = self.budget.reserve(PAGE_COPIES * room, Need::Begun, since).await;
            let query = KeptQuery { channel, after, limit: Some(limit), reverse: false };
            match self.store.kept_events(query, room).await {
                Err(StoreError::NeedsRoom(bytes)) if limit == 1 => room = bytes,
                Err(StoreError::NeedsRoom(bytes)) => {
                    limit = (limit * room as u64 / bytes.max(1) as u64).clamp(1, limit - 1);
                }
                // Together they are over the limit on a list.
                Err(StoreError::Refused(_)) if limit > 1 => limit = 1,
                events => break (events?, permit),
            }
        };
        events.retain(|(number, _)| cursor.wants(*number));
        let reset = |id: u64| event_stream::frame("", Some("reset"), Some(&id.to_string()));
        let mut frames = Vec::new();
        if events.is_empty() && cursor.skip_to(None) {
            frames.extend(reset(cursor.position()).bytes());
        }
        for (number, data) in events {
            if cursor.skip_to(Some(number)) {
                frames.extend(reset(number - 1).bytes());
            }
            let data = String::from_utf8_lossy(&data);
            frames.extend_from_slice(&Framing::EventStream.frame(&data, Some(number)));
        }
        Ok((cursor, self.hub.count(frames.into())))
    }
}
