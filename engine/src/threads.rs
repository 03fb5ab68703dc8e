//! The threads that serve HTTP. Each has a runtime of its own, and keeps the connections and
//! worker sockets that it is given, so that most requests never cross threads.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use tokio::runtime::{Builder, Handle, Runtime};

/// For each runtime. File reads, name lookups and password hashes share these.
const MAX_BLOCKING_THREADS: usize = 32;

thread_local! {
    static INDEX: Cell<usize> = const { Cell::new(0) };
}

pub fn runtime() -> io::Result<Runtime> {
    let mut builder = Builder::new_current_thread();
    builder.max_blocking_threads(MAX_BLOCKING_THREADS).thread_name("rex-blocking");
    builder.enable_all().build()
}

#[derive(Clone)]
pub struct Threads(Arc<[Handle]>);

impl Threads {
    /// The calling thread's runtime is the first. The others last as long as the process.
    pub fn start(count: usize) -> io::Result<Self> {
        let mut handles = vec![Handle::current()];
        for index in 1..count {
            let runtime = runtime()?;
            handles.push(runtime.handle().clone());
            std::thread::Builder::new().name("rex-front".into()).spawn(move || {
                INDEX.set(index);
                rex_system::allocator::cache_blocks_on_this_thread();
                runtime.block_on(std::future::pending::<()>());
            })?;
        }
        Ok(Self(handles.into()))
    }

    pub fn current() -> usize {
        INDEX.get()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Wraps around, so any number names a thread.
    pub fn get(&self, index: usize) -> &Handle {
        &self.0[index % self.0.len()]
    }
}
