//! Runs codecs off the threads that serve HTTP, a few at a time.
//!
//! A codec's own memory, up to 16 MiB for a Brotli window, is not counted against the budget. These
//! limits are what bounds it.

use std::io;
use tokio::sync::Semaphore;

/// Static files have their own turns, so that a large one never delays a request's body.
pub(super) static FILE_TURNS: Semaphore = Semaphore::const_new(1);
pub(super) static MESSAGE_TURNS: Semaphore = Semaphore::const_new(2);

pub(super) async fn in_turn<T: Send + 'static>(
    turns: &'static Semaphore,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let permit = turns.acquire().await.map_err(io::Error::other)?;
    let work = move || {
        // Held by the thread, which goes on even if its request has been dropped.
        let _permit = permit;
        work()
    };
    tokio::task::spawn_blocking(work).await?
}
