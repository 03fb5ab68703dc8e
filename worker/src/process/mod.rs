//! The worker process: enter the sandbox, take one generation of code, then serve runs until the
//! supervisor hangs up.

#[cfg(feature = "faults")]
pub(crate) mod in_process;
mod scheduler;
#[cfg(test)]
mod tests;

use crate::check::check_input;
use crate::link::{LinkError, Outbox, SupervisorSocket, Wait};
use crate::loaded_code::LoadedCode;
use crate::sandbox;
use crate::spin::Spin;
use rex_protocol::{CheckInput, Found, FrameReader, FromChecker, FromWorker, Launch, ToWorker};
use scheduler::Scheduler;
use std::process::ExitCode;

/// The whole life of a worker. Call it before anything else, with the socket as descriptor 0.
pub fn main(launch: Launch) -> ExitCode {
    // There is nowhere to print, and a panic in a run reaches the log through its outcome.
    std::panic::set_hook(Box::new(|_| {}));
    match serve(launch) {
        Ok(code) => code,
        Err(LinkError::Closed) => ExitCode::SUCCESS,
        Err(_) => ExitCode::FAILURE,
    }
}

/// Returns `Ok` only after a last message: the result of a check, or why it can't serve.
fn serve(launch: Launch) -> Result<ExitCode, LinkError> {
    rex_system::priority::wake_without_preempting();
    SupervisorSocket::make_blocking()?;
    let mut outbox = Outbox::new(SupervisorSocket);
    let layers = match sandbox::enter(launch) {
        Ok(layers) => layers,
        Err(error) => {
            return outbox
                .send(&FromWorker::Unconfined(error.to_string()))
                .map(|()| ExitCode::FAILURE);
        }
    };

    let mut inbox = FrameReader::new(usize::MAX);
    let (prove, setup) = loop {
        match inbox.next_frame()? {
            Some(ToWorker::Setup { prove, setup }) => break (prove, rex_protocol::decode(setup)?),
            Some(ToWorker::Check(input)) => return check(&input, &mut inbox, &mut outbox),
            Some(_) => return Err(LinkError::OutOfOrder),
            None => SupervisorSocket::receive(&mut inbox, Wait::ForData)?,
        }
    };
    let code = LoadedCode::new(setup);
    let errors = if prove { code.compile_errors() } else { Vec::new() };
    if !errors.is_empty() {
        return outbox.send(&FromWorker::Refused(errors)).map(|()| ExitCode::FAILURE);
    }
    outbox.send(&FromWorker::Ready(layers))?;

    let mut scheduler = Scheduler::new(code, launch.memory_budget, outbox);
    // Answers may come promptly where requests don't, and the other way round.
    let (mut spin_for_answer, mut spin_for_run) = (Spin::default(), Spin::default());
    loop {
        let may_spin = scheduler.serve(&mut inbox)?;
        if !scheduler.is_idle() {
            SupervisorSocket::receive(&mut inbox, Wait::No)?;
        } else if may_spin {
            let spin = if scheduler.has_runs() { &mut spin_for_answer } else { &mut spin_for_run };
            SupervisorSocket::receive_spinning(&mut inbox, spin)?;
        } else {
            SupervisorSocket::receive(&mut inbox, Wait::ForData)?;
        }
    }
}

fn check(
    input: &CheckInput,
    inbox: &mut FrameReader,
    outbox: &mut Outbox<SupervisorSocket>,
) -> Result<ExitCode, LinkError> {
    let mut ask = |lookup| -> Result<Found, LinkError> {
        outbox.send(&FromWorker::Check(FromChecker::Lookup(lookup)))?;
        loop {
            match inbox.next_frame()? {
                Some(found) => return Ok(found),
                None => SupervisorSocket::receive(inbox, Wait::ForData)?,
            }
        }
    };
    // If the supervisor is gone, the last message fails too.
    let checked = check_input(input, |lookup| ask(lookup).unwrap_or(Found::No));
    outbox.send(&FromWorker::Check(FromChecker::Done(checked))).map(|()| ExitCode::SUCCESS)
}
