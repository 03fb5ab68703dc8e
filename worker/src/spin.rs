//! Whether to look for the next frame in a loop, rather than sleep until it comes.
//!
//! Waking an idle core takes longer than a light request does. A request that is alone on the server
//! would pay for that on each trip to its worker, so the worker then spins for a moment.

use std::time::{Duration, Instant};

const SPIN_TIME: Duration = Duration::from_micros(200);
const MOST_SKIPPED: u32 = 255;

/// For one kind of wait. Spinning is in vain if frames come seldom. So after each failure in a row,
/// twice as many waits go without.
#[derive(Default)]
pub(crate) struct Spin {
    skipped_after_failure: u32,
    left_to_skip: u32,
}

impl Spin {
    /// Calls `look` until it finds something, and gives false if it is time to sleep instead.
    pub(crate) fn until<E>(
        &mut self,
        mut look: impl FnMut() -> Result<bool, E>,
    ) -> Result<bool, E> {
        if self.left_to_skip > 0 {
            self.left_to_skip -= 1;
            return Ok(false);
        }
        let end = Instant::now() + SPIN_TIME;
        loop {
            // Whoever is to send the frame may be waiting for this core.
            std::thread::yield_now();
            if look()? {
                self.skipped_after_failure = 0;
                return Ok(true);
            }
            if Instant::now() >= end {
                self.skipped_after_failure = MOST_SKIPPED.min(2 * self.skipped_after_failure + 1);
                self.left_to_skip = self.skipped_after_failure;
                return Ok(false);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spins(spin: &mut Spin, frame_comes: bool) -> bool {
        let mut looked = false;
        let found = spin.until(|| {
            looked = true;
            Ok::<_, ()>(frame_comes)
        });
        assert_eq!(found, Ok(looked && frame_comes));
        looked
    }

    #[test]
    fn spinning_in_vain_becomes_rare_and_one_success_brings_it_back() {
        let mut spin = Spin::default();
        let in_vain: Vec<_> = (0..1000).filter(|_| spins(&mut spin, false)).collect();
        assert_eq!(in_vain, [0, 2, 6, 14, 30, 62, 126, 254, 510, 766]);
        let rewarded: Vec<_> = (0..100).map(|_| spins(&mut spin, true)).collect();
        assert_eq!(rewarded, [[false; 22].as_slice(), &[true; 78]].concat());
    }
}
