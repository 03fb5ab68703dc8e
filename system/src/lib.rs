//! What every process of rex-supervisor asks of the machine: cores, environment, clock, memory and
//! confinement. Internal to rex-supervisor.

pub mod allocator;
pub mod cgroup;
pub mod children;
pub mod clock;
pub mod confine;
pub mod locked_files;
pub mod priority;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Leaves out variables that are not Unicode, on which `std::env::vars` would panic.
pub fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
}

/// Whether a test has switched a mechanism off by this variable, to show that the tests of its
/// guarantee then fail. Always false in a release build.
pub fn fault_is_set(variable: &str) -> bool {
    cfg!(feature = "faults") && std::env::var_os(variable).is_some()
}
