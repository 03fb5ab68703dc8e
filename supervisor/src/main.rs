//! rex-supervisor: serves a folder of Rex scripts through sandboxed, supervised worker processes.
//!
//! A request goes through [`front`] and [`routes`] to an [`invocation`], which runs on the
//! [`pool`] and has its calls performed by [`effects`]. `docs/architecture.md` has the whole picture.

mod admin;
mod allocator;
mod budget;
mod cli;
mod compression;
mod dev_clients;
mod editor;
mod effects;
mod entropy;
mod failure;
mod front;
mod invocation;
mod jobs;
mod logging;
mod metrics;
mod output_file;
mod pool;
mod programs;
mod project;
mod queue;
mod reload;
mod routes;
mod server;
mod site;
mod static_cache;
mod system;
mod threads;
mod tls;
mod upgrade;

use rex_protocol::Launch;
use std::process::ExitCode;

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
