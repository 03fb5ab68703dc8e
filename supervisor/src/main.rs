//! rex-supervisor: serves a folder of Rex scripts through sandboxed, supervised worker processes.
//!
//! [`cli`] starts each [`site`], [`http`] takes their requests to `rex_engine`, and [`operations`]
//! serves whoever runs them. `docs/architecture.md` has the whole picture.

mod cli;
mod http;
mod operations;
mod site;

use rex_engine::programs;
use rex_protocol::Launch;
use rex_system::allocator::{self, CachingAllocator};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: CachingAllocator = CachingAllocator;

fn main() -> ExitCode {
    if programs::is_monitor() {
        return programs::monitor();
    }
    allocator::cache_blocks_on_this_thread();
    let mut arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    let is_worker = arguments.next().is_some_and(|name| name == Launch::PROCESS_NAME);
    match Launch::from_args(arguments).filter(|_| is_worker) {
        Some(launch) => rex_worker::main(launch),
        None => cli::entry::main(),
    }
}
