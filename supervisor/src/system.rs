//! What this process reads from the machine: its cores, environment and clock.

use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Leaves out variables that are not Unicode, on which `std::env::vars` would panic.
pub(crate) fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
}

/// The time in Unix milliseconds.
pub(crate) fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

/// Whether a test has switched a mechanism off by this variable, to show that the tests of its
/// guarantee then fail. Always false in a release build.
pub(crate) fn fault_is_set(variable: &str) -> bool {
    rex_worker::FAULTS && std::env::var_os(variable).is_some()
}
