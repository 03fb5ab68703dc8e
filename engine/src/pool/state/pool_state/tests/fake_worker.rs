//! A worker for the simulation. It follows the protocol, and knows only what its frames told it.

use super::{PLACE, out_of_gas};
use crate::pool::outbox::Outbox;
use crate::pool::state::{ExitReason, SpawnRequest};
use fastrand::Rng;
use rex_protocol::ToWorker;
use rex_protocol::{Call, FrameReader, FromWorker, Outcome, RunId, SandboxLayers};
use std::collections::VecDeque;

/// A run's gas follows from its invocation's number, so the owner can tell whose outcome it got.
pub(super) const GAS_PER_NUMBER: u64 = 100;

pub(super) struct FakeWorker {
    pub(super) request: SpawnRequest,
    /// It neither reads nor writes, as after SIGSTOP.
    pub(super) frozen: bool,
    /// Its socket is closed, and it has yet to be reaped.
    pub(super) exit: Option<ExitReason>,
    pub(super) runs: Vec<FakeRun>,
    /// Frames that it has written, and the pool has not read.
    pub(super) unread: VecDeque<FromWorker>,
}

pub(super) struct FakeRun {
    id: RunId,
    /// The number of the simulated invocation.
    pub(super) invocation: usize,
    waiting: bool,
    has_assumed: bool,
    reserved: bool,
}

impl FakeWorker {
    pub(super) fn start(request: SpawnRequest, compiles: bool) -> Self {
        let greeting = match compiles {
            true => FromWorker::Ready(SandboxLayers::default()),
            false => FromWorker::Refused(Vec::new()),
        };
        Self { request, frozen: false, exit: None, runs: Vec::new(), unread: [greeting].into() }
    }

    pub(super) fn read(&mut self, batch: &Outbox) {
        let mut reader = FrameReader::new(usize::MAX);
        for slice in batch.slices() {
            reader.space()[..slice.len()].copy_from_slice(&slice);
            reader.filled(slice.len());
        }
        while let Some(frame) = reader.next_frame().unwrap() {
            self.accept(frame);
        }
    }

    fn accept(&mut self, frame: ToWorker<'_>) {
        match frame {
            ToWorker::Run { id, reserved, start, .. } => {
                let invocation = usize::from_le_bytes(start.try_into().unwrap());
                self.runs.push(FakeRun {
                    id,
                    invocation,
                    waiting: false,
                    has_assumed: false,
                    reserved,
                });
            }
            ToWorker::Resume { id, .. } | ToWorker::Accept { id } => {
                if let Some(run) = self.runs.iter_mut().find(|run| run.id == id) {
                    assert!(run.waiting, "an answer to no call");
                    run.waiting = false;
                }
            }
            ToWorker::Cancel { id } => {
                if let Some(index) = self.runs.iter().position(|run| run.id == id) {
                    self.finish(index, Outcome::Cancelled { computing: None });
                }
            }
            ToWorker::Ping => self.unread.push_back(FromWorker::Heartbeat),
            ToWorker::Setup { .. }
            | ToWorker::Check(_)
            | ToWorker::Credit { .. }
            | ToWorker::MaySpin => {
                panic!("the link sends this, not the state")
            }
        }
    }

    /// Takes one run one step further.
    pub(super) fn compute(&mut self, rng: &mut Rng) {
        if self.runs.is_empty() {
            return;
        }
        let index = rng.usize(..self.runs.len());
        let run = &mut self.runs[index];
        match rng.u8(..20) {
            0 if !run.reserved => self.finish(index, Outcome::Shed),
            _ if run.waiting => self.unread.push_back(FromWorker::Heartbeat),
            1 => self.finish(index, out_of_gas()),
            19 if !run.has_assumed => {
                run.has_assumed = true;
                let call = Call::Transaction(rex_protocol::TransactionCall::Begin);
                self.unread.push_back(FromWorker::Assumed { id: run.id, place: PLACE, call });
            }
            18 => {
                run.waiting = true;
                self.unread.push_back(FromWorker::Offer {
                    id: run.id,
                    bytes: 1,
                    is_outcome: false,
                });
            }
            2..10 => self.finish(index, Outcome::Streamed { status: 200 }),
            _ => {
                run.waiting = true;
                let call = Call::Sleep { ms: 1 };
                self.unread.push_back(FromWorker::Call {
                    id: run.id,
                    place: PLACE,
                    read_files: false,
                    call,
                });
            }
        }
    }

    fn finish(&mut self, index: usize, outcome: Outcome) {
        let run = self.runs.remove(index);
        self.unread.push_back(FromWorker::Done {
            id: run.id,
            gas: run.invocation as u64 * GAS_PER_NUMBER,
            outcome,
        });
    }
}
