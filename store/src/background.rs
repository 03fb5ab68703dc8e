//! Work that has a thread of its own, so that it outlives the runtime that first asked for it.

use std::convert::Infallible;
use std::io;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// Dropping it ends the thread.
pub(crate) struct Background {
    runtime: Handle,
    _alive: oneshot::Sender<Infallible>,
}

impl Background {
    pub(crate) fn start(
        name: &str,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<Self> {
        let (alive, dropped) = oneshot::channel();
        let (report, started) = std::sync::mpsc::channel();
        std::thread::Builder::new().name(name.into()).spawn(move || {
            let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime,
                Err(error) => return report.send(Err(error)),
            };
            report.send(Ok(runtime.handle().clone()))?;
            runtime.block_on(async {
                tokio::select! {
                    _ = dropped => {}
                    () = work => {}
                }
            });
            Ok(())
        })?;
        Ok(Self { runtime: started.recv().map_err(io::Error::other)??, _alive: alive })
    }

    /// For more work on the same thread.
    pub(crate) fn runtime(&self) -> &Handle {
        &self.runtime
    }
}
