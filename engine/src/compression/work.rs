//! Stops a decoder that works much and gives little.
//!
//! The size of a body says nothing of what it costs: every format allows blocks that are nearly
//! empty, and each has its tables built. No decoder counts those, so the thread's processor time is
//! measured in their place. A busy machine doesn't add to that.

use nix::time::ClockId;
use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::sync::Weak;
use std::time::Duration;

/// The decoders are this much slower when they are built without optimisation.
const SLOWDOWN: u32 = if cfg!(debug_assertions) { 20 } else { 1 };
/// For setting up, which may mean clearing a window of 16 MiB.
const FREE_TIME: Duration = Duration::from_millis(25);
/// Leaves room for a slow machine, and for a stream that was flushed after every line.
const NANOS_PER_DECODED_BYTE: u64 = 150;
/// How much input a decoder gets between two checks.
const STEP_BYTES: usize = 2 << 10;

/// What one decoder has done. It must stay on one thread.
pub(super) struct Work {
    began: Duration,
    decoded_bytes: Cell<usize>,
    /// Lives for as long as someone waits for the result.
    wanted: Weak<()>,
}

impl Work {
    pub(super) fn begin(wanted: Weak<()>) -> io::Result<Self> {
        Ok(Self { began: thread_time()?, decoded_bytes: Cell::new(0), wanted })
    }

    pub(super) fn set_decoded(&self, bytes: usize) {
        self.decoded_bytes.set(bytes);
    }

    /// Gives `bytes` out in steps, and fails once the work is to stop.
    pub(super) fn meter<'a>(&'a self, bytes: &'a [u8]) -> MeteredInput<'a> {
        MeteredInput { work: self, step: &[], rest: bytes }
    }

    fn check(&self) -> io::Result<()> {
        if self.wanted.strong_count() == 0 {
            return Err(io::Error::other("nobody waits for it"));
        }
        let earned = Duration::from_nanos(NANOS_PER_DECODED_BYTE * self.decoded_bytes.get() as u64);
        if thread_time()?.saturating_sub(self.began) > (FREE_TIME + earned) * SLOWDOWN {
            return Err(io::Error::other(
                "it takes far more work to decode than its content needs",
            ));
        }
        Ok(())
    }
}

fn thread_time() -> io::Result<Duration> {
    Ok(ClockId::CLOCK_THREAD_CPUTIME_ID.now()?.into())
}

pub(super) struct MeteredInput<'a> {
    work: &'a Work,
    step: &'a [u8],
    rest: &'a [u8],
}

impl BufRead for MeteredInput<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.step.is_empty() && !self.rest.is_empty() {
            self.work.check()?;
            (self.step, self.rest) = self.rest.split_at(STEP_BYTES.min(self.rest.len()));
        }
        Ok(self.step)
    }

    fn consume(&mut self, count: usize) {
        self.step = &self.step[count..];
    }
}

impl Read for MeteredInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.step.read(buffer)
    }
}
