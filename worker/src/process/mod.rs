//! The worker process: enter the sandbox, take one generation of code, then serve runs until the
//! supervisor hangs up.

pub(crate) mod link;
mod scheduler;
#[cfg(test)]
mod tests;

use crate::generation::Generation;
use crate::sandbox;
use link::{LinkError, Outbox, Socket, Wait};
use rex_protocol::{FrameReader, FromWorker, Launch, ToWorker};
use scheduler::Scheduler;
use std::process::ExitCode;

/// The whole life of a worker. Call it before anything else, with the socket as descriptor 0.
pub fn main(launch: Launch) -> ExitCode {
    // There is nowhere to print, and a panic in a run reaches the log through its outcome.
    std::panic::set_hook(Box::new(|_| {}));
    match serve(launch) {
        Err(LinkError::Closed) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}

/// Returns `Ok` only after it has told the supervisor why it can't serve.
fn serve(launch: Launch) -> Result<(), LinkError> {
    Socket::make_blocking()?;
    let mut outbox = Outbox::new(Socket);
    let layers = match sandbox::enter(launch) {
        Ok(layers) => layers,
        Err(error) => return outbox.send(&FromWorker::Unconfined(error.to_string())),
    };

    let mut inbox = FrameReader::new(usize::MAX);
    let (prove, setup) = loop {
        match inbox.next_frame()? {
            Some(ToWorker::Setup { prove, setup }) => break (prove, rex_protocol::decode(setup)?),
            Some(_) => return Err(LinkError::OutOfOrder),
            None => Socket::receive(&mut inbox, Wait::ForData)?,
        }
    };
    let mut generation = Generation::new(setup);
    let errors = if prove { generation.compile_errors() } else { Vec::new() };
    if !errors.is_empty() {
        return outbox.send(&FromWorker::Refused(errors));
    }
    outbox.send(&FromWorker::Ready(layers))?;

    let mut scheduler = Scheduler::new(generation, launch.memory_budget, outbox);
    loop {
        while let Some(message) = inbox.next_frame()? {
            scheduler.accept(message)?;
        }
        scheduler.turn()?;
        Socket::receive(&mut inbox, if scheduler.is_idle() { Wait::ForData } else { Wait::No })?;
    }
}
