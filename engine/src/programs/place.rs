//! Places, which bound how many programs are alive at once.
//!
//! A program starts with one of the few places for those that run. If it has to wait for a slow
//! client, it changes that for one of the many for those that wait, and keeps this to its end.
//! Changing back for each piece of its answer would put a download behind every other program.

use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// For each place to run. A program that waits takes no processor time, but it keeps its memory.
const WAITING_PLACES: usize = 64;

/// `[exec] concurrency` is for the whole server, and is the same in each site's settings.
static SERVER: OnceLock<Free> = OnceLock::new();

#[derive(Clone)]
struct Free {
    running: Arc<Semaphore>,
    waiting: Arc<Semaphore>,
}

impl Free {
    fn new(concurrency: usize) -> Self {
        let places = |count| Arc::new(Semaphore::new(count));
        Self { running: places(concurrency), waiting: places(concurrency * WAITING_PLACES) }
    }
}

/// One site's way to the server's places. One of several sites may take only half of them.
#[derive(Clone)]
pub(super) struct Places {
    site: Free,
    server: Free,
}

impl Places {
    pub(super) fn new(concurrency: usize, is_only_site: bool) -> Self {
        let site = Free::new(if is_only_site { concurrency } else { concurrency.div_ceil(2) });
        Self { site, server: SERVER.get_or_init(|| Free::new(concurrency)).clone() }
    }

    /// Waits for a place to run.
    pub(super) async fn take(&self) -> Place {
        let mut permits = Vec::new();
        for free in [&self.site, &self.server] {
            permits.extend(free.running.clone().acquire_owned().await);
        }
        let held = Held::Running { _permits: permits };
        Place { places: self.clone(), held: Arc::new(Mutex::new(held)) }
    }
}

/// One program's place. Clones stand for the same one.
#[derive(Clone)]
pub struct Place {
    places: Places,
    held: Arc<Mutex<Held>>,
}

enum Held {
    Running { _permits: Vec<OwnedSemaphorePermit> },
    Waiting { _permits: [OwnedSemaphorePermit; 2] },
    Nothing,
}

impl Place {
    /// Lets another program run. False if too many wait already.
    pub(super) fn step_aside(&self) -> bool {
        let mut held = self.held.lock();
        if let Held::Running { .. } = *held {
            let take = |free: &Free| free.waiting.clone().try_acquire_owned().ok();
            let (Some(site), Some(server)) = (take(&self.places.site), take(&self.places.server))
            else {
                return false;
            };
            *held = Held::Waiting { _permits: [site, server] };
        }
        true
    }

    /// For when the program and all that it started are gone.
    pub(super) fn leave(&self) {
        *self.held.lock() = Held::Nothing;
    }
}
