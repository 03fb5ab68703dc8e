//! A run's random values. They follow from its seed, so a replay draws the same ones.

use chacha20::ChaCha12Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use uuid::Uuid;

/// A stamp is milliseconds, then 10 bits of microseconds, then a counter. A run takes more than a
/// microsecond to use up the counter, so its stamps never get ahead of the time.
const COUNTER_BITS: u32 = 6;
const FRACTION_BITS: u32 = 10 + COUNTER_BITS;

pub(super) struct Random {
    generator: ChaCha12Rng,
    /// That of the latest UUID.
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

    /// The clock stands still while a run computes, so a counter keeps its UUIDs in order, and the
    /// microsecond that it began puts them after those of earlier runs (RFC 9562, 6.2).
    pub(super) fn uuid(&mut self, now_ms: u64, began_micros: Option<u64>) -> Uuid {
        let (high, low) = match began_micros {
            Some(micros) => {
                let began = ((micros / 1000) << FRACTION_BITS) | ((micros % 1000) << COUNTER_BITS);
                self.stamp = began.max(now_ms << FRACTION_BITS).max(self.stamp + 1);
                // The version and the variant come between the fraction's first 12 bits and its last 4.
                let (ms, fraction) =
                    (self.stamp >> FRACTION_BITS, self.stamp % (1 << FRACTION_BITS));
                (ms << 16 | fraction >> 4, (fraction % 16) << 58 | self.generator.next_u64() >> 6)
            }
            None => self.bits_of_first_version(now_ms),
        };
        uuid::Builder::from_bytes(Uuid::from_u64_pair(high, low).into_bytes())
            .with_version(uuid::Version::SortRand)
            .with_variant(uuid::Variant::RFC4122)
            .into_uuid()
    }

    /// A job that an earlier version left half done must draw the ids that it has already stored.
    /// Their stamp is milliseconds and a counter of 12 bits, which starts at random.
    fn bits_of_first_version(&mut self, now_ms: u64) -> (u64, u64) {
        self.stamp = (now_ms << 12 | self.generator.next_u64() >> 53).max(self.stamp + 1);
        ((self.stamp >> 12) << 16 | (self.stamp % (1 << 12)), self.generator.next_u64())
    }
}
