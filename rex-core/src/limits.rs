//! What a run may use, and how deeply anything may nest.

/// How deeply source, JSON and values may nest.
pub const MAX_DEPTH: usize = 256;

/// How many calls of library functions may be under way at once.
pub const MAX_CALL_DEPTH: usize = 200;

/// What one run may use. Zero means no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub gas: u64,
    /// Bytes of live data. Until the next collection, garbage may take as much again.
    pub memory: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { gas: 1_000_000, memory: 64 << 20 }
    }
}
