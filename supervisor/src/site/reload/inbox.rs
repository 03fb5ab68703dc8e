//! Carries `notify`'s events from its thread to the watcher's, less those of the server's own files.

use notify::event::Flag;
use notify::{Event, EventHandler, EventKind};
use parking_lot::{Condvar, Mutex};
use rex_project::is_file_or_side_file;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// As many as the kernel's own queue usually holds.
const MAX_EVENTS: usize = 16_384;
/// A database or a log in a watched folder makes an event with every write. So `notify`'s thread
/// pauses after it has been reading those for a while, or each write would have to wake it.
const OWN_WRITES_PAUSE: Duration = Duration::from_millis(5);
const TIME_BETWEEN_PAUSES: Duration = Duration::from_millis(2);

pub(super) struct Inbox {
    events: Mutex<Vec<Event>>,
    arrived: Condvar,
    /// Real paths to ignore, along with their SQLite side files.
    own_files: Vec<PathBuf>,
}

impl Inbox {
    pub(super) fn new(own_files: Vec<PathBuf>) -> Arc<Self> {
        Arc::new(Self { events: Mutex::default(), arrived: Condvar::new(), own_files })
    }

    pub(super) fn handler(self: Arc<Self>) -> impl EventHandler {
        let mut last_pause = Instant::now();
        move |event: notify::Result<Event>| match event {
            Ok(event) if !self.is_of_own_file(&event) => self.push(event),
            Ok(_) if last_pause.elapsed() < TIME_BETWEEN_PAUSES => {}
            Ok(_) => {
                std::thread::sleep(OWN_WRITES_PAUSE);
                last_pause = Instant::now();
            }
            Err(_) => self.push(events_were_lost()),
        }
    }

    fn is_of_own_file(&self, event: &Event) -> bool {
        let [path] = &event.paths[..] else { return false };
        self.own_files.iter().any(|own| is_file_or_side_file(path, own))
    }

    fn push(&self, event: Event) {
        let mut events = self.events.lock();
        if events.len() >= MAX_EVENTS {
            *events = vec![events_were_lost()];
        }
        events.push(event);
        self.arrived.notify_one();
    }

    /// Returns once there is an event, or after `limit`.
    pub(super) fn wait(&self, limit: Duration) {
        self.arrived.wait_while_for(&mut self.events.lock(), |events| events.is_empty(), limit);
    }

    pub(super) fn take(&self) -> Vec<Event> {
        std::mem::take(&mut self.events.lock())
    }
}

/// As `notify` tells of an overflow in the kernel.
fn events_were_lost() -> Event {
    Event::new(EventKind::Other).set_flag(Flag::Rescan)
}
