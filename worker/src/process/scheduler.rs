//! Shares one thread and one memory budget among a worker's runs.
//!
//! Runs compute in slices of gas. One that is new or has just been answered goes before those that
//! used up their last slice, so a long computation never delays a short request by more than a
//! slice. When the runs together outgrow the budget, the largest is shed: it ends here, and the
//! supervisor replays it when there is room.

use crate::link::{LinkError, OfferedFrame, Outbox};
use crate::loaded_code::LoadedCode;
use crate::run::{Progress, Run};
use rex_protocol::{FrameReader, FromWorker, Outcome, RunId, ToWorker};
use rex_system::clock;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::io::Write;
use std::time::{Duration, Instant};

/// How long a finished answer may wait for others to share its write. It is short, so that the
/// supervisor works on the first part of a batch while this process works on the rest. Each write may
/// wake the supervisor, though: a Markdown page or a sum over JSON is 4% slower with 70 µs.
const BATCH_TIME: Duration = Duration::from_micros(250);
/// How many finished runs keep their buffers for the next ones.
const SPARE_RUNS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// New, or just answered.
    Fresh,
    /// It used up its last slice.
    Computing,
    /// For an answer, or for its call to be accepted.
    Waiting,
    /// It is over, and waits for its outcome to be accepted.
    Ended,
}

struct ScheduledRun {
    run: Box<Run>,
    state: State,
    /// It may have crashed a worker before, so each of its steps is announced.
    suspect: bool,
    /// It must not be shed: it has been before, or it could not be replayed.
    reserved: bool,
    /// Its share of [`Scheduler::memory`].
    memory: u64,
    /// Its call or its outcome, until the supervisor has room for it.
    offered: Option<OfferedFrame>,
}

pub(super) struct Scheduler<W> {
    code: LoadedCode,
    pub outbox: Outbox<W>,
    runs: FxHashMap<RunId, ScheduledRun>,
    /// Either queue may still list a run that has ended.
    fresh: VecDeque<RunId>,
    computing: VecDeque<RunId>,
    #[expect(clippy::vec_box, reason = "a run is large, and moves between here and `runs`")]
    spare: Vec<Box<Run>>,
    memory: u64,
    memory_budget: u64,
    /// When the first of the steps began whose frames are being gathered.
    batch_began: Option<Instant>,
}

impl<W: Write> Scheduler<W> {
    pub(super) fn new(code: LoadedCode, memory_budget: u64, outbox: Outbox<W>) -> Self {
        Self {
            code,
            outbox,
            runs: FxHashMap::default(),
            fresh: VecDeque::new(),
            computing: VecDeque::new(),
            spare: Vec::new(),
            memory: 0,
            memory_budget,
            batch_began: None,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.fresh.is_empty() && self.computing.is_empty()
    }

    pub(super) fn has_runs(&self) -> bool {
        !self.runs.is_empty()
    }

    /// Takes every whole frame that has come, and then a turn. Gives whether the supervisor has said
    /// that the worker may spin.
    pub(super) fn serve(&mut self, inbox: &mut FrameReader) -> Result<bool, LinkError> {
        let mut may_spin = false;
        while let Some(message) = inbox.next_frame()? {
            may_spin = matches!(message, ToWorker::MaySpin);
            self.accept(message)?;
            self.step_fresh()?;
        }
        self.turn()?;
        Ok(may_spin)
    }

    pub(super) fn accept(&mut self, message: ToWorker) -> Result<(), LinkError> {
        match message {
            ToWorker::Setup { .. } | ToWorker::Check(_) => return Err(LinkError::OutOfOrder),
            ToWorker::Run { id, suspect, reserved, start } => {
                let mut run = self.spare.pop().unwrap_or_default();
                run.start(id, rex_protocol::decode(start)?, &mut self.code);
                if suspect {
                    run.mark_as_suspect();
                }
                let scheduled = ScheduledRun {
                    run,
                    state: State::Fresh,
                    suspect,
                    reserved,
                    memory: 0,
                    offered: None,
                };
                self.runs.insert(id, scheduled);
                self.fresh.push_back(id);
            }
            ToWorker::Resume { id, update, answer } => {
                let Some(scheduled) = self.runs.get_mut(&id) else { return Ok(()) };
                if scheduled.state != State::Waiting {
                    return Err(LinkError::OutOfOrder);
                }
                scheduled.run.answer(rex_protocol::decode(answer)?, update);
                scheduled.reserved |= update.irreplaceable;
                scheduled.state = State::Fresh;
                self.fresh.push_back(id);
            }
            ToWorker::Accept { id } => self.send_offered(id)?,
            ToWorker::Credit { bytes } => self.outbox.add_credit(bytes),
            ToWorker::MaySpin => {}
            ToWorker::Ping => self.outbox.push(&FromWorker::Heartbeat),
            ToWorker::Cancel { id } => {
                let busy =
                    self.runs.get(&id).filter(|scheduled| scheduled.state == State::Computing);
                let computing = busy.map(|scheduled| scheduled.run.still_computing());
                self.cut_short(id, Outcome::Cancelled { computing });
            }
        }
        Ok(())
    }

    /// Gives a slice to every fresh run. Calling it after each message lets a run that ends at once
    /// leave its buffers to the next while they are still in the processor's cache.
    pub(super) fn step_fresh(&mut self) -> Result<(), LinkError> {
        while !self.fresh.is_empty() {
            let now = clock::now();
            if now - *self.batch_began.get_or_insert(now) >= BATCH_TIME {
                self.report()?;
                self.batch_began = Some(now);
            }
            if let Some(id) = self.fresh.pop_front() {
                self.step(id)?;
            }
        }
        Ok(())
    }

    /// Gives a slice to every fresh run, and then to one long computation: short requests go
    /// first, and long ones always advance.
    pub(super) fn turn(&mut self) -> Result<(), LinkError> {
        self.step_fresh()?;
        self.batch_began = None;
        if let Some(id) = self.computing.pop_front() {
            self.outbox.flush()?;
            self.step(id)?;
        }
        self.report()
    }

    /// Writes the batch, or a sign of life if there has been nothing to say for a while.
    fn report(&mut self) -> Result<(), LinkError> {
        // Half the interval, because the next chance is a whole slice away.
        let longest_silence = self.code.heartbeat / 2;
        if self.outbox.is_empty()
            && !self.is_idle()
            && clock::since(self.outbox.last_write()) >= longest_silence
        {
            self.outbox.push(&FromWorker::Heartbeat);
        }
        self.outbox.flush()
    }

    fn step(&mut self, id: RunId) -> Result<(), LinkError> {
        let suspect = self.runs.get(&id).is_some_and(|scheduled| scheduled.suspect);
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
        let Some(scheduled) = self.runs.get_mut(&id) else { return };
        let progress = scheduled.run.step(&mut self.code);
        for (place, call) in scheduled.run.assumed.drain(..) {
            self.outbox.push(&FromWorker::Assumed { id, place, call });
        }
        // Any other outcome carries all of its headers.
        if matches!(
            progress,
            Progress::Yield | Progress::Call(..) | Progress::Done(Outcome::Failed { .. })
        ) && let Some(headers) = scheduled.run.new_failure_headers()
        {
            self.outbox.push(&FromWorker::FailureHeaders { id, headers });
        }
        match progress {
            Progress::Done(outcome) => {
                // A run that failed may have been stopped in any state.
                let is_reusable = !matches!(outcome, Outcome::Failed { .. });
                let done = FromWorker::Done { id, gas: scheduled.run.gas_used(), outcome };
                scheduled.offered = self.outbox.push_or_offer(id, &done);
                if scheduled.offered.is_none() {
                    self.remove(id, is_reusable);
                    return;
                }
                scheduled.state = State::Ended;
                *scheduled.run = Run::default();
            }
            Progress::Call(place, call) => {
                scheduled.state = State::Waiting;
                let read_files = scheduled.run.has_read_files();
                let call = FromWorker::Call { id, place, call, read_files };
                scheduled.offered = self.outbox.push_or_offer(id, &call);
            }
            Progress::Yield => {
                scheduled.state = State::Computing;
                self.computing.push_back(id);
            }
        }
        self.memory -= scheduled.memory;
        scheduled.memory =
            scheduled.run.memory() + scheduled.offered.as_ref().map_or(0, OfferedFrame::memory);
        self.memory += scheduled.memory;
        self.shed_to_budget();
    }

    fn send_offered(&mut self, id: RunId) -> Result<(), LinkError> {
        let Some(scheduled) = self.runs.get_mut(&id) else { return Ok(()) };
        let frame = scheduled.offered.take().ok_or(LinkError::OutOfOrder)?;
        scheduled.memory -= frame.memory();
        self.memory -= frame.memory();
        if scheduled.state == State::Ended {
            self.remove(id, true);
        }
        self.outbox.send_accepted(frame)
    }

    /// A run that is alone stays: it would need the same room anywhere else.
    fn shed_to_budget(&mut self) {
        while self.memory > self.memory_budget && self.runs.len() > 1 {
            let candidates = self.runs.iter().filter(|(_, run)| !run.reserved && run.memory > 0);
            let largest = candidates.max_by_key(|&(&id, run)| (run.memory, id));
            let Some((&id, _)) = largest else { return };
            self.cut_short(id, Outcome::Shed);
        }
    }

    fn cut_short(&mut self, id: RunId, outcome: Outcome) {
        let Some(scheduled) = self.runs.get(&id) else { return };
        self.outbox.push(&FromWorker::Done { id, gas: scheduled.run.gas_used(), outcome });
        self.remove(id, true);
    }

    fn remove(&mut self, id: RunId, is_reusable: bool) {
        let Some(ScheduledRun { mut run, memory, .. }) = self.runs.remove(&id) else { return };
        self.memory -= memory;
        if is_reusable && self.spare.len() < SPARE_RUNS {
            run.clear();
            self.spare.push(run);
        }
    }
}
