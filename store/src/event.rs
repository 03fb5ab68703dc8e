//! An event on its way through a commit, and how one that is kept gets its number there.
//!
//! A channel that keeps events has a counter, and a row for each event. Both are system keys that
//! expire. The backend reads the counter as it applies the batch, so no transaction reads it, and
//! publishers don't conflict. `redis/scripts/events.lua` states the same rules for Redis.

use crate::key::Key;
use crate::moment::{Expiry, Moment};
use parking_lot::Mutex;
use std::fmt;
use std::time::Duration;

/// How long a counter outlasts its events. Until then, it can tell a client that it missed nothing.
pub(crate) const COUNTER_GRACE_MS: i64 = 30 * 24 * 60 * 60 * 1000;
/// More than a counter's value takes.
pub(crate) const COUNTER_BYTES: usize = 48;

/// The numbers that a channel has given out, without a gap. A new counter starts at the time in
/// microseconds, so a number from a counter that has expired, or was lost, is never given again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Numbers {
    pub first: u64,
    pub last: u64,
}

impl Numbers {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (first, last) = str::from_utf8(text).ok()?.split_once(' ')?;
        let (first, last) = (first.parse().ok()?, last.parse().ok()?);
        (0 < first && first <= last && last < 1 << 53).then_some(Self { first, last })
    }

    /// The number before the next one that is due to a reader who has had all up to `id`.
    pub fn resume_after(self, id: u64) -> u64 {
        id.max(self.first - 1)
    }
}

impl fmt::Display for Numbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.first, self.last)
    }
}

pub(crate) fn counter_key(channel: &str) -> Key {
    Key::system(format!("event:{channel}"))
}

/// A channel that keeps events has no space in its name.
pub(crate) fn rows_prefix(channel: &str) -> Key {
    Key::system(format!("event:{channel} "))
}

pub(crate) fn row_key(channel: &str, number: u64) -> Key {
    Key::system(format!("event:{channel} {number:016}"))
}

pub(crate) fn number_of_row(name: &[u8]) -> Option<u64> {
    str::from_utf8(name).ok()?.rsplit_once(' ')?.1.parse().ok()
}

#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub(crate) channel: String,
    pub(crate) data: String,
    pub(crate) keeping: Option<Box<Keeping>>,
}

#[derive(Debug)]
pub(crate) struct Keeping {
    pub(crate) counter: Key,
    pub(crate) life_ms: i64,
    /// The counter as the event left it, when its batch was last applied in this process.
    numbers: Mutex<Option<Numbers>>,
}

impl Keeping {
    /// Gives the event the next number of a counter that has this value, and gives the new value.
    pub(crate) fn take_number(&self, counter: Option<&[u8]>, Moment(now): Moment) -> Numbers {
        let first = now.max(1).unsigned_abs() * 1000;
        let numbers = match counter.and_then(Numbers::parse) {
            Some(numbers) => Numbers { last: numbers.last + 1, ..numbers },
            None => Numbers { first, last: first },
        };
        *self.numbers.lock().insert(numbers)
    }
}

impl Clone for Keeping {
    fn clone(&self) -> Self {
        Self { counter: self.counter.clone(), life_ms: self.life_ms, numbers: Mutex::default() }
    }
}

impl Event {
    pub(crate) fn new(channel: String, data: String, keep: Option<Duration>) -> Self {
        let keeping = match Expiry::from_ttl(keep, Expiry::Never) {
            Expiry::After(life_ms) => {
                let (counter, numbers) = (counter_key(&channel), Mutex::default());
                Some(Box::new(Keeping { counter, life_ms, numbers }))
            }
            _ => None,
        };
        Self { channel, data, keeping }
    }

    pub(crate) fn size(&self) -> usize {
        self.channel.len() + self.data.len()
    }

    /// `last` is its own number. `None` unless it is kept, and has been stored.
    pub(crate) fn numbers(&self) -> Option<Numbers> {
        *self.keeping.as_ref()?.numbers.lock()
    }

    /// What goes before the data to other processes: the channel, and the numbers if it has them.
    pub(crate) fn address(&self) -> String {
        match self.numbers() {
            Some(numbers) => format!("{}\0{numbers}", self.channel),
            None => self.channel.clone(),
        }
    }
}

/// Takes an [address](Event::address) apart.
pub(crate) fn read_address(address: &str) -> (&str, Option<Numbers>) {
    let split = address.rsplit_once('\0');
    split
        .and_then(|(channel, rest)| Some((channel, Some(Numbers::parse(rest.as_bytes())?))))
        .unwrap_or((address, None))
}
