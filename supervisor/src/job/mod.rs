//! Sees one chain of scripts through to its outcome, however many workers that takes.
//!
//! The job's own task performs each call, so a call that is under way when its worker dies just
//! finishes, goes into the journal, and is answered from there in the replay.

mod journal;

use crate::effects::{Caller, Effects, FileSnapshot};
use crate::entropy::RequestId;
use crate::failure::{Failure, Fault};
use crate::metrics::Usage;
use crate::pool::{Event, Generation, Pool, QueueFull, Ticket, Work};
use journal::{CannotReplay, Entry, Fingerprint, Journal};
use rex_protocol::{Answer, Call, FailureKind, Head, HttpRequest, Outcome, ScriptId, encode};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// A call that takes this long is more than a trip to the database.
const LONG_WAIT: Duration = Duration::from_millis(10);

/// Whoever the job runs for: it takes the calls that concern them rather than the site.
pub(crate) trait Client: Send {
    fn write(&mut self, head: Option<Head>, chunk: String) -> impl Future<Output = Answer> + Send;

    fn test_request(&mut self, _request: HttpRequest) -> impl Future<Output = Answer> + Send {
        async { Answer::Error("only a test can make such a request".to_owned()) }
    }
}

pub(crate) struct Job<'a, C> {
    pub(crate) id: RequestId,
    pub(crate) pool: &'a Pool,
    pub(crate) generation: &'a Generation,
    pub(crate) effects: &'a Effects,
    pub(crate) files: &'a FileSnapshot,
    pub(crate) client: &'a mut C,
    pub(crate) usage: &'a mut Usage,
}

pub(crate) fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

impl From<CannotReplay> for Failure {
    fn from(cause: CannotReplay) -> Self {
        Fault::WorkerCrashed.because(cause)
    }
}

impl<C: Client> Job<'_, C> {
    pub(crate) async fn run(mut self, work: Work) -> Result<Outcome, Failure> {
        let generation = self.generation;
        let script = generation.script_path(work.script);
        let ticket = self.pool.submit(work).map_err(|QueueFull| {
            let max_queue = generation.staffing.max_queue;
            Fault::Overloaded.because(format!("the queue is full (max_queue = {max_queue})"))
        })?;
        let too_late = |script, doing| {
            Fault::Timeout.because(format!("{script}: still {doing} after timeout_ms"))
        };
        let mut journal = Journal::default();
        loop {
            match ticket.next().await {
                // Boxed, so that a request that makes no call doesn't carry the room for one.
                Event::Call { script, call } => tokio::select! {
                    biased;
                    answered = Box::pin(self.answer(&ticket, &mut journal, script, call)) => answered?,
                    () = ticket.expired() => {
                        self.usage.lingers = true;
                        return Err(too_late(generation.script_path(script), "waiting on a call"));
                    }
                },
                Event::Done { gas, outcome } => {
                    self.usage.gas = self.usage.gas.saturating_add(gas);
                    return conclude(outcome, &journal);
                }
                Event::Lost if replay_is_on() => {
                    journal.rewind()?;
                    ticket.retry();
                }
                Event::Lost | Event::Condemned => {
                    return Err(Fault::WorkerCrashed.because(format!("{script}: kills workers")));
                }
                Event::Expired => return Err(too_late(script, "queued or computing")),
            }
        }
    }

    async fn answer(
        &mut self,
        ticket: &Ticket<'_>,
        journal: &mut Journal,
        script: ScriptId,
        call: Call,
    ) -> Result<(), Failure> {
        // A worker may have these cached, so a replay need not ask for the same ones.
        if let Call::File(call) = call {
            ticket.resume(None, &self.files.answer(call).await);
            return Ok(());
        }
        let fingerprint = Fingerprint::of(&call);
        if let Some(entry) = journal.recall(fingerprint)? {
            ticket.resume(entry.now_ms, &entry.answer);
            return Ok(());
        }
        let waits = !matches!(call, Call::Log { .. });
        let caller = Caller {
            id: self.id,
            site: self.pool.site(),
            script: self.generation.script_path(script),
        };
        let began = Instant::now();
        let answer = match call {
            Call::Write { head, chunk } => self.client.write(head, chunk).await,
            Call::TestRequest(request) => self.client.test_request(request).await,
            call => self.effects.perform(call, caller).await?,
        };
        self.usage.lingers |= began.elapsed() >= LONG_WAIT;
        let mut entry =
            Entry { call: fingerprint, now_ms: waits.then(now_ms), answer: encode(&answer) };
        ticket.resume(entry.now_ms, &entry.answer);
        entry.answer.shrink_to_fit();
        journal.record(entry);
        Ok(())
    }
}

fn conclude(outcome: Outcome, journal: &Journal) -> Result<Outcome, Failure> {
    let Outcome::Failed { kind, cause } = outcome else {
        journal.confirm_caught_up()?;
        return Ok(outcome);
    };
    Err(match kind {
        FailureKind::Script | FailureKind::Panic => Fault::Script.at(cause),
        FailureKind::Gas => Fault::Gas.at(cause),
        FailureKind::Memory => Fault::Memory.at(cause),
    })
}

/// A test build can turn replay off, to show that the chaos tests fail without it.
fn replay_is_on() -> bool {
    !(rex_worker::FAULTS && std::env::var_os("REX_FAULT_NO_REPLAY").is_some())
}
