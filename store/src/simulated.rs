//! A memory database that several stores share, each over a network that a simulation controls.
//! It stands for Redis: calls take time, fail, or lose their answers, and events reach every store.

use crate::backend::Backend;
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::Space;
use crate::listeners::Listeners;
use crate::listing::ANY_SIZE;
use crate::location::Location;
use crate::memory::{Connection, Memory};
use crate::options::Options;
use crate::store::Store;
use crate::table::View;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rex_system::clock;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};

/// What lies between one store and the database.
pub trait Network: Send + Sync {
    /// Decides what becomes of the next call.
    fn trip(&self, is_write: bool) -> Trip;

    /// Is told of each of its batches at the moment that the database applies it.
    fn applied(&self, commit: Commit);
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Trip {
    /// How long the call takes to reach the database.
    pub there: Duration,
    /// How long the answer, or the error, takes from then on.
    pub back: Duration,
    pub fate: Fate,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fate {
    #[default]
    Answered,
    /// The database does nothing, and the caller gets an error.
    Refused,
    /// The database does its part, and the caller gets an error.
    AnswerLost,
    /// The caller gets an error at once. A write still arrives, and later ones may pass it.
    Late,
}

/// A batch that has been applied.
#[derive(Debug)]
pub struct Commit {
    pub sent: Instant,
    /// Each key that it may have written, with the value that the key now has.
    pub user_keys: Vec<(String, Option<Bytes>)>,
    pub system_keys: Vec<(String, Option<Bytes>)>,
    /// Each is a channel and its data.
    pub events: Vec<(String, String)>,
}

#[derive(Clone)]
pub struct Database {
    memory: Memory,
    /// Of every store that has connected.
    listeners: Arc<Mutex<Vec<Arc<Listeners>>>>,
}

impl Default for Database {
    fn default() -> Self {
        Self { memory: Memory::new(Arc::default()), listeners: Arc::default() }
    }
}

impl Database {
    /// A store such as another process would have.
    pub fn connect(&self, network: Arc<dyn Network>, options: Options) -> Store {
        let listeners = Arc::<Listeners>::default();
        self.listeners.lock().push(listeners.clone());
        let connection = OverNetwork { database: self.clone(), network, order: Default::default() };
        Store::of(
            Location::Memory,
            Backend::Memory(self.memory.behind(connection)),
            options,
            listeners,
        )
    }

    fn commit_of(&self, batch: &Batch, sent: Instant) -> Result<Commit, StoreError> {
        let (mut user_keys, mut system_keys) = (Vec::new(), Vec::new());
        for key in batch.written_keys() {
            let value = self.memory.view().find(key, ANY_SIZE)?.map(|found| found.value);
            let keys = if key.space == Space::User { &mut user_keys } else { &mut system_keys };
            keys.push((key.name.clone(), value));
        }
        let events = batch.events.iter().map(|it| (it.channel.clone(), it.data.clone())).collect();
        Ok(Commit { sent, user_keys, system_keys, events })
    }
}

struct OverNetwork {
    database: Database,
    network: Arc<dyn Network>,
    /// Writes arrive in the order that they were sent.
    order: tokio::sync::Mutex<()>,
}

impl Connection for OverNetwork {
    fn read<'a>(
        &'a self,
        read: Box<dyn FnOnce() + Send + 'a>,
    ) -> BoxFuture<'a, Result<(), StoreError>> {
        let trip = self.network.trip(false);
        Box::pin(async move {
            sleep(trip.there).await;
            read();
            trip.answer(Ok(())).await
        })
    }

    /// Once it is sent, a write arrives whether or not anyone still waits for it.
    fn write(
        self: Arc<Self>,
        batch: Arc<Batch>,
    ) -> BoxFuture<'static, Result<Outcome, StoreError>> {
        let (trip, sent) = (self.network.trip(true), clock::now());
        let arrival = tokio::spawn(async move {
            let _turn = if trip.fate == Fate::Late { None } else { Some(self.order.lock().await) };
            sleep_until((sent + trip.there).into()).await;
            if trip.fate == Fate::Refused {
                Err(network_failed())
            } else {
                self.apply(&batch, sent)
            }
        });
        Box::pin(async move {
            if trip.fate == Fate::Late {
                return Err(network_failed());
            }
            trip.answer(arrival.await.map_err(StoreError::thread_failed)?).await
        })
    }
}

impl Trip {
    async fn answer<T>(self, result: Result<T, StoreError>) -> Result<T, StoreError> {
        sleep(self.back).await;
        if self.fate == Fate::Answered { result } else { Err(network_failed()) }
    }
}

impl OverNetwork {
    fn apply(&self, batch: &Batch, sent: Instant) -> Result<Outcome, StoreError> {
        let outcome = self.database.memory.apply(batch)?;
        if matches!(outcome, Outcome::Applied(Applied::Done(_))) {
            self.network.applied(self.database.commit_of(batch, sent)?);
            for listeners in self.database.listeners.lock().iter() {
                listeners.announce(batch);
            }
        }
        Ok(outcome)
    }
}

fn network_failed() -> StoreError {
    StoreError::Unavailable("the simulated network failed".to_owned())
}
