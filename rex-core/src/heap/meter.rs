//! The gas and memory accounts of a run.
//!
//! Both count logical sizes, never capacities or addresses, so they are the same on any machine and
//! in a VM that has served other runs.

use crate::error::Fault;
use crate::limits::Limits;

/// Prices in ticks, the fractions of a unit of gas in which the meter counts.
pub(crate) mod cost {
    pub(crate) const GAS: u64 = 256;
    /// A byte that is copied or compared in bulk.
    pub(crate) const COPIED_BYTE: u64 = 1;
    /// A byte that is searched, counted or hashed.
    pub(crate) const SEARCHED_BYTE: u64 = 4;
    /// A byte that is parsed, escaped or converted.
    pub(crate) const PARSED_BYTE: u64 = 16;
    pub(crate) const COPIED_ITEM: u64 = 16;
    /// An item that is looked at: compared, printed or parsed.
    pub(crate) const VISITED_ITEM: u64 = 64;
    pub(crate) const ALLOCATION: u64 = 128;
    pub(crate) const INSTRUCTION: u64 = 16;
    /// Added for an instruction that the inner loop leaves unhandled.
    pub(crate) const SLOW_INSTRUCTION: u64 = 64;
}

/// The least growth between two collections.
const MIN_GROWTH: usize = 256 << 10;

pub(crate) struct Meter {
    pub(crate) limits: Limits,
    pub(crate) ticks: u64,
    pub(crate) tick_limit: u64,
    /// Live bytes at the last collection, and all allocated since.
    pub(super) held: usize,
    collect_at: usize,
    memory_limit: usize,
}

impl Meter {
    pub(super) fn new(limits: Limits) -> Meter {
        let tick_limit =
            if limits.gas == 0 { u64::MAX } else { limits.gas.saturating_mul(cost::GAS) };
        let memory_limit =
            if limits.memory == 0 { usize::MAX } else { limits.memory }.min(usize::MAX / 8);
        let collect_at = MIN_GROWTH.min(memory_limit);
        Meter {
            limits,
            ticks: 0,
            tick_limit: tick_limit.min(u64::MAX / 2),
            held: 0,
            collect_at,
            memory_limit,
        }
    }

    #[inline]
    pub(crate) fn spend(&mut self, ticks: u64) -> Result<(), Fault> {
        self.ticks = self.ticks.saturating_add(ticks);
        if self.ticks > self.tick_limit {
            std::hint::cold_path();
            self.ticks = self.tick_limit + 1;
            return Err(Fault::OutOfGas);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn spend_each(&mut self, count: usize, price: u64) -> Result<(), Fault> {
        self.spend((count as u64).saturating_mul(price))
    }

    /// Fails if `bytes` more could never fit. Garbage is collected only between instructions, so
    /// this allows for as much garbage as live data. The next collection enforces the exact limit.
    #[inline]
    pub(super) fn has_room(&self, bytes: usize) -> Result<(), Fault> {
        if bytes > self.memory_limit || self.held + bytes > self.memory_limit * 2 {
            std::hint::cold_path();
            return Err(Fault::OutOfMemory);
        }
        Ok(())
    }

    /// Accounts for an allocation that is about to be made.
    #[inline]
    pub(crate) fn grow(&mut self, bytes: usize, ticks: u64) -> Result<(), Fault> {
        self.has_room(bytes)?;
        self.spend(ticks)?;
        self.held += bytes;
        Ok(())
    }

    #[inline]
    pub(crate) fn wants_collection(&self) -> bool {
        self.held > self.collect_at
    }

    /// Records a collection over `slots` slots. The next one waits for growth in proportion to the
    /// work of this one, even close to the limit, so collecting stays linear in what is allocated.
    pub(super) fn collected(&mut self, live: usize, slots: usize) -> Result<(), Fault> {
        self.held = live;
        let growth = live.max(slots * 16).max(MIN_GROWTH);
        self.collect_at = (live + growth).min(self.memory_limit.max(live + self.memory_limit / 8));
        if live > self.memory_limit { Err(Fault::OutOfMemory) } else { Ok(()) }
    }
}
