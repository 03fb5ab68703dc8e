//! The way from one supervisor to the database.

use crate::audit::Audit;
use crate::run::millis;
use crate::trace::note;
use parking_lot::Mutex;
use rex_store::simulated::{Commit, Fate, Network, Trip};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Weather {
    Calm,
    Slow,
    /// A call in five fails, in any way.
    Flaky,
    Down,
    /// Calls take longer than a lease, as they seem to when their supervisor is frozen.
    Stuck,
    /// Its supervisor has been killed. This never changes.
    Dead,
}

/// Is asked about each call of every supervisor first, and may decide its trip.
pub(crate) type Interference = Arc<Mutex<Option<Box<dyn FnMut(usize) -> Option<Trip> + Send>>>>;

pub(crate) struct Line {
    supervisor: usize,
    weather: Mutex<Weather>,
    interference: Interference,
    audit: Arc<Mutex<Audit>>,
}

impl Line {
    pub(crate) fn new(
        supervisor: usize,
        audit: Arc<Mutex<Audit>>,
        interference: Interference,
    ) -> Self {
        Self { supervisor, weather: Mutex::new(Weather::Calm), interference, audit }
    }

    pub(crate) fn set(&self, next: Weather) {
        let mut weather = self.weather.lock();
        if *weather != Weather::Dead {
            note(format_args!("the network of {} is {next:?}", self.supervisor));
            *weather = next;
        }
    }
}

impl Weather {
    pub(crate) const LONGEST_DELAY: Duration = Duration::from_secs(4);

    pub(crate) fn trip(self) -> Trip {
        let calm = Trip { there: millis(0..3), back: millis(0..3), fate: Fate::Answered };
        match self {
            Self::Calm => calm,
            Self::Slow => Trip { there: millis(0..80), back: millis(0..80), ..calm },
            Self::Flaky => match fastrand::u8(..15) {
                0 => Trip { fate: Fate::Refused, ..calm },
                1 => Trip { fate: Fate::AnswerLost, ..calm },
                2 => Trip { fate: Fate::Late, there: millis(0..2500), ..calm },
                _ => calm,
            },
            Self::Down | Self::Dead => Trip { fate: Fate::Refused, ..calm },
            Self::Stuck if fastrand::bool() => Trip { there: millis(2000..4000), ..calm },
            Self::Stuck => Trip { back: millis(2000..4000), ..calm },
        }
    }
}

impl Network for Line {
    fn trip(&self, is_write: bool) -> Trip {
        let weather = *self.weather.lock();
        let mut interference = self.interference.lock();
        let decide = interference.as_mut().filter(|_| weather != Weather::Dead);
        let trip =
            decide.and_then(|decide| decide(self.supervisor)).unwrap_or_else(|| weather.trip());
        if is_write || trip.fate != Fate::Answered {
            let verb = if is_write { "writes" } else { "reads" };
            note(format_args!("{} {verb}: {trip:?}", self.supervisor));
        }
        trip
    }

    fn applied(&self, commit: Commit) {
        let keys =
            commit.user_keys.iter().chain(&commit.system_keys).map(|(key, value)| match value {
                Some(value) => format!("{key}={:.160}", String::from_utf8_lossy(value)),
                None => format!("-{key}"),
            });
        note(format_args!("{} commits {}", self.supervisor, keys.collect::<Vec<_>>().join(" ")));
        self.audit.lock().on_commit(self.supervisor, &commit);
    }
}
