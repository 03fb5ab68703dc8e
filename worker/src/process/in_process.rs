//! A worker without its process, socket or sandbox, for the engine's simulation.

use super::scheduler::Scheduler;
use crate::link::Outbox;
use crate::loaded_code::LoadedCode;
use rex_protocol::{FrameReader, FromWorker, Launch, ToWorker};
use std::error::Error;

/// Its owner carries the bytes both ways, and decides when it takes a turn.
pub struct InProcess {
    launch: Launch,
    inbox: FrameReader,
    /// `None` until it has its code.
    scheduler: Option<Scheduler<Vec<u8>>>,
}

impl InProcess {
    pub fn new(launch: Launch) -> Self {
        Self { launch, inbox: FrameReader::new(usize::MAX), scheduler: None }
    }

    /// Where the supervisor's bytes are to be put.
    pub fn inbox(&mut self) -> &mut FrameReader {
        &mut self.inbox
    }

    /// Does what a worker does between two reads, and gives what it would write. After an error,
    /// a worker would exit.
    pub fn turn(&mut self) -> Result<Vec<u8>, Box<dyn Error>> {
        if self.scheduler.is_none() {
            self.scheduler = self.load()?;
        }
        let Some(scheduler) = &mut self.scheduler else { return Ok(Vec::new()) };
        scheduler.serve(&mut self.inbox)?;
        Ok(std::mem::take(&mut scheduler.outbox.sink))
    }

    /// Whether it has nothing to do until more bytes come.
    pub fn is_idle(&self) -> bool {
        self.scheduler.as_ref().is_none_or(Scheduler::is_idle)
    }

    fn load(&mut self) -> Result<Option<Scheduler<Vec<u8>>>, Box<dyn Error>> {
        let code = match self.inbox.next_frame()? {
            Some(ToWorker::Setup { setup, .. }) => LoadedCode::new(rex_protocol::decode(setup)?),
            Some(_) => return Err("a message came before the code".into()),
            None => return Ok(None),
        };
        let mut outbox = Outbox::new(Vec::new());
        outbox.push(&FromWorker::Ready(Default::default()));
        Ok(Some(Scheduler::new(code, self.launch.memory_budget, outbox)))
    }
}
