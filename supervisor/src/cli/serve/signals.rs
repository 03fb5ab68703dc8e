//! The signals that the server obeys, and those that must not end it.

use std::io;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub(super) struct Signals {
    pub(super) stop: StopSignals,
    pub(super) reload: Signal,
    pub(super) upgrade: Signal,
}

pub(super) struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
    quit: Signal,
}

impl Signals {
    pub(super) fn arm() -> io::Result<Self> {
        // A handler stays when its stream is dropped. Unlike ignoring a signal, it doesn't pass to
        // child processes. Log rotation sends the first, and a limit on file size the second.
        for harmless in [libc::SIGUSR1, libc::SIGXFSZ] {
            drop(signal(SignalKind::from_raw(harmless))?);
        }
        let stop = StopSignals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            quit: signal(SignalKind::quit())?,
        };
        Ok(Self {
            stop,
            reload: signal(SignalKind::hangup())?,
            upgrade: signal(SignalKind::user_defined2())?,
        })
    }
}

impl StopSignals {
    pub(super) async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            _ = self.quit.recv() => {}
        }
    }
}
