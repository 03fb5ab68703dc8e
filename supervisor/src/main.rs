//! rex-supervisor: serves a folder of Rex scripts through sandboxed, supervised worker processes.
//!
//! A request goes through [`front`] and [`routes`] to a [`job`], which runs on the [`pool`] and has
//! its calls performed by [`effects`]. `docs/architecture.md` has the whole picture.

mod admin;
mod allocator;
mod cli;
mod effects;
mod entropy;
mod failure;
mod front;
mod job;
mod logging;
mod metrics;
mod pool;
mod project;
mod reload;
mod routes;
mod server;
mod site;
mod threads;

use rex_protocol::Launch;
use std::process::ExitCode;

fn main() -> ExitCode {
    let mut arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    let is_worker = arguments.next().is_some_and(|name| name == Launch::PROCESS_NAME);
    match Launch::from_args(arguments).filter(|_| is_worker) {
        Some(launch) => rex_worker::main(launch),
        None => cli::main(),
    }
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Leaves out variables that are not Unicode, on which `std::env::vars` would panic.
fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
}
