//! Shares one thread and one memory budget among the runs in flight.

use super::link::{LinkError, Outbox};
use crate::generation::Generation;
use crate::run::{Run, Step};
use rex_protocol::{FromWorker, Outcome, RunId, ToWorker};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::io::Write;
use std::time::{Duration, Instant};

/// How long a finished answer may wait for others to share its write.
const BATCH_TIME: Duration = Duration::from_micros(300);
/// How many finished runs keep their buffers for the next ones.
const SPARE_RUNS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// New, or just answered.
    Fresh,
    /// It used up its last slice.
    Computing,
    Waiting,
}

struct Flight {
    run: Box<Run>,
    state: State,
    suspect: bool,
    reserved: bool,
    /// Its share of [`Scheduler::memory`].
    memory: u64,
}

pub(super) struct Scheduler<W> {
    generation: Generation,
    pub outbox: Outbox<W>,
    flights: FxHashMap<RunId, Flight>,
    /// Either queue may still list a run that has ended.
    fresh: VecDeque<RunId>,
    computing: VecDeque<RunId>,
    #[expect(clippy::vec_box, reason = "a run is large, and moves between here and `flights`")]
    spare: Vec<Box<Run>>,
    memory: u64,
    memory_budget: u64,
}

impl<W: Write> Scheduler<W> {
    pub(super) fn new(generation: Generation, memory_budget: u64, outbox: Outbox<W>) -> Self {
        Self {
            generation,
            outbox,
            flights: FxHashMap::default(),
            fresh: VecDeque::new(),
            computing: VecDeque::new(),
            spare: Vec::new(),
            memory: 0,
            memory_budget,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.fresh.is_empty() && self.computing.is_empty()
    }

    pub(super) fn accept(&mut self, message: ToWorker) -> Result<(), LinkError> {
        match message {
            ToWorker::Setup { .. } => return Err(LinkError::OutOfOrder),
            ToWorker::Run { id, suspect, reserved, request } => {
                let mut run = self.spare.pop().unwrap_or_default();
                run.start(id, rex_protocol::decode(request)?, &mut self.generation);
                let flight = Flight { run, state: State::Fresh, suspect, reserved, memory: 0 };
                self.flights.insert(id, flight);
                self.fresh.push_back(id);
            }
            ToWorker::Resume { id, now_ms, answer } => {
                let Some(flight) = self.flights.get_mut(&id) else { return Ok(()) };
                if flight.state != State::Waiting {
                    return Err(LinkError::OutOfOrder);
                }
                flight.run.answer(rex_protocol::decode(answer)?, now_ms);
                flight.state = State::Fresh;
                self.fresh.push_back(id);
            }
            ToWorker::Ping => self.outbox.push(&FromWorker::Heartbeat),
            ToWorker::Cancel { id } => {
                let busy = self.flights.get(&id).filter(|flight| flight.state == State::Computing);
                let computing = busy.map(|flight| flight.run.still_computing());
                self.finish(id, Outcome::Cancelled { computing });
            }
        }
        Ok(())
    }

    /// Gives a slice to every fresh run, and then to one long computation: short requests go
    /// first, and long ones always advance.
    pub(super) fn turn(&mut self) -> Result<(), LinkError> {
        let mut batch_began = Instant::now();
        while let Some(id) = self.fresh.pop_front() {
            self.step(id)?;
            if !self.fresh.is_empty() && batch_began.elapsed() >= BATCH_TIME {
                self.report()?;
                batch_began = Instant::now();
            }
        }
        if let Some(id) = self.computing.pop_front() {
            self.outbox.flush()?;
            self.step(id)?;
        }
        self.report()
    }

    /// Writes the batch, or a sign of life if there has been nothing to say for a while.
    fn report(&mut self) -> Result<(), LinkError> {
        // Half the interval, because the next chance is a whole slice away.
        let patience = self.generation.heartbeat / 2;
        if self.outbox.is_empty()
            && !self.is_idle()
            && self.outbox.last_write().elapsed() >= patience
        {
            self.outbox.push(&FromWorker::Heartbeat);
        }
        self.outbox.flush()
    }

    fn step(&mut self, id: RunId) -> Result<(), LinkError> {
        let suspect = self.flights.get(&id).is_some_and(|flight| flight.suspect);
        if suspect {
            self.outbox.send(&FromWorker::Entering(id))?;
        }
        self.advance(id);
        // After the step's own frame, so that a bad one is blamed on it too.
        if suspect {
            self.outbox.send(&FromWorker::Left)?;
        }
        Ok(())
    }

    fn advance(&mut self, id: RunId) {
        let Some(flight) = self.flights.get_mut(&id) else { return };
        match flight.run.step(&mut self.generation) {
            Step::Done(outcome) => return self.finish(id, outcome),
            Step::Call(script, call) => {
                flight.state = State::Waiting;
                self.outbox.push(&FromWorker::Call { id, script, call });
            }
            Step::Yield => {
                flight.state = State::Computing;
                self.computing.push_back(id);
            }
        }
        self.memory -= flight.memory;
        flight.memory = flight.run.memory();
        self.memory += flight.memory;
        self.shed_to_budget();
    }

    /// A run that is alone stays: it would need the same room anywhere else.
    fn shed_to_budget(&mut self) {
        while self.memory > self.memory_budget && self.flights.len() > 1 {
            let candidates = self.flights.iter().filter(|(_, f)| !f.reserved && f.memory > 0);
            let Some((_, id)) = candidates.map(|(&id, f)| (f.memory, id)).max() else { return };
            self.finish(id, Outcome::Shed);
        }
    }

    fn finish(&mut self, id: RunId, outcome: Outcome) {
        let Some(Flight { mut run, memory, .. }) = self.flights.remove(&id) else { return };
        self.memory -= memory;
        // A run that failed may have been stopped in any state.
        let reusable = !matches!(outcome, Outcome::Failed { .. });
        self.outbox.push(&FromWorker::Done { id, gas: run.gas_used(), outcome });
        if reusable && self.spare.len() < SPARE_RUNS {
            run.clear();
            self.spare.push(run);
        }
    }
}
