//! A run's random values. They follow from its seed, so a replay draws the same ones.

use chacha20::ChaCha12Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use uuid::Uuid;

const COUNTER_BITS: u32 = 12;

pub(super) struct Random {
    generator: ChaCha12Rng,
    /// The milliseconds and counter of the latest UUID.
    stamp: u64,
}

impl Random {
    pub(super) fn new(seed: [u8; 32]) -> Self {
        Self { generator: ChaCha12Rng::from_seed(seed), stamp: 0 }
    }

    /// Its UUIDs stay in order.
    pub(super) fn reseed(&mut self, seed: [u8; 32]) {
        self.generator = ChaCha12Rng::from_seed(seed);
    }

    pub(super) fn fill(&mut self, bytes: &mut [u8]) {
        self.generator.fill_bytes(bytes);
    }

    /// The clock stands still while a run computes, so a counter that starts at random keeps its
    /// UUIDs in order (RFC 9562, 6.2).
    pub(super) fn uuid(&mut self, now_ms: u64) -> Uuid {
        let counter_start = self.generator.next_u64() >> (u64::BITS - COUNTER_BITS + 1);
        self.stamp = (now_ms << COUNTER_BITS | counter_start).max(self.stamp + 1);
        let (ms, counter) = (self.stamp >> COUNTER_BITS, self.stamp % (1 << COUNTER_BITS));
        let bits = Uuid::from_u64_pair(ms << 16 | counter, self.generator.next_u64());
        uuid::Builder::from_bytes(bits.into_bytes())
            .with_version(uuid::Version::SortRand)
            .with_variant(uuid::Variant::RFC4122)
            .into_uuid()
    }
}
