//! The gas and memory accounts, as a host uses them.

use super::meter::{Meter, cost};
use super::storage::Heap;
use crate::error::Fault;

impl Heap {
    /// Charges whole units of gas. One unit should buy at most about 50 ns of work.
    #[inline]
    pub fn charge(&mut self, gas: u64) -> Result<(), Fault> {
        self.meter.spend(gas.saturating_mul(cost::GAS))
    }

    /// Charges for parsing, escaping or hashing text: one unit per 16 bytes.
    #[inline]
    pub fn charge_bytes(&mut self, bytes: usize) -> Result<(), Fault> {
        self.meter.spend_each(bytes, cost::PARSED_BYTE)
    }

    /// Checks that something of this size could be built. Nothing is set aside for it.
    #[inline]
    pub fn reserve(&self, bytes: usize) -> Result<(), Fault> {
        self.meter.has_room(bytes)
    }

    /// Gives the run its whole limit of gas again, from here on.
    pub fn renew_gas(&mut self) {
        let fresh = Meter::new(self.meter.limits).tick_limit;
        self.meter.tick_limit = self.meter.ticks.saturating_add(fresh).min(u64::MAX / 2);
    }

    pub fn gas_used(&self) -> u64 {
        self.meter.ticks.min(self.meter.tick_limit).div_ceil(cost::GAS)
    }

    /// The bytes that the run holds now, uncollected garbage included.
    pub fn memory_used(&self) -> usize {
        self.meter.held
    }
}
