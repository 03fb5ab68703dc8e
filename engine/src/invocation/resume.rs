//! How a chain goes on that has stopped for its request's body: it is replayed, with more of that.

use super::chain::Invocation;
use super::driver::Driver;
use super::session::{ChainRecord, Session};
use crate::body::{ReceivedBody, read_parts};
use crate::budget::{Need, Permit};
use crate::effects::Caller;
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use crate::pool::Admission;
use futures_util::future::BoxFuture;
use rex_protocol::{BodyPart, BodyWait, Input, Start, StoredBody, decode};
use rex_system::clock::now_ms;
use std::collections::BTreeMap;
use tokio::time::timeout_at;

impl<'a> Invocation<'a> {
    /// Follows an [`Outcome::NeedsBody`](rex_protocol::Outcome), once the body has arrived. `parts` are
    /// those that the outcome names.
    pub fn resume(
        self,
        body: &'a ReceivedBody,
        parts: &'a [BodyPart],
        caller: &'a mut dyn Caller,
        session: &'a mut Session,
    ) -> BoxFuture<'a, Ending> {
        Box::pin(async move {
            let Some(mut record) = session.resume_chain() else { return impossible_need().into() };
            let ending = match self.prepare(&mut record, body, parts).await {
                Ok(()) => {
                    let ChainRecord { start, journal, .. } = &mut record;
                    Driver::new(&self, start, Admission::Begun, journal, caller, session)
                        .run()
                        .await
                }
                Err(failure) => {
                    session.abandon_paused_chain();
                    failure.into()
                }
            };
            session.end_chain(record, &ending);
            ending
        })
    }

    /// All else in the chain's start stays as it was, so the replay does the same up to the need.
    async fn prepare(
        &self,
        record: &mut ChainRecord,
        body: &ReceivedBody,
        parts: &[BodyPart],
    ) -> Result<(), Failure> {
        record.journal.rewind_after_pause()?;
        let mut start: Start = decode(&record.start).map_err(|_| impossible_need())?;
        let Input::Request(request) = &mut start.input else { return Err(impossible_need()) };
        let _room = match (request.body_wait, &mut request.stored_body) {
            (Some(BodyWait::Ahead), _) => {
                request.body_wait = Some(BodyWait::Over { now_ms: now_ms() });
                body.add_to(request);
                None
            }
            (_, Some(stored)) => Some(self.load(stored, body, parts).await?),
            (_, None) => return Err(impossible_need()),
        };
        record.start = self.encode(start);
        Ok(())
    }

    /// Gives the permit for the bytes, and for their encoded copy.
    async fn load(
        &self,
        stored: &mut StoredBody,
        body: &ReceivedBody,
        parts: &[BodyPart],
    ) -> Result<Permit, Failure> {
        let extents = parts.iter().map(|&part| Some((part, body.part(part)?)));
        let extents: BTreeMap<_, _> = extents.collect::<Option<_>>().ok_or_else(impossible_need)?;
        let bytes = stored.loaded_bytes() as u64 + extents.values().map(|it| it.len()).sum::<u64>();
        let script = self.generation.script_path(self.last_script());
        let most = self.generation.memory_budget();
        if bytes > most {
            return Err(ErrorCode::Memory.because(format!(
                "{script}: reads {bytes} bytes of the body, and a worker can hold {most}; pass req \
                 or the upload to blobs.put as it is, or raise memory_limit_mb"
            )));
        }
        // One that has some already must not wait for room that it holds itself.
        let need = if stored.loaded.is_empty() { Need::New } else { Need::Begun };
        let room =
            self.services.budget.reserve((bytes as usize).saturating_mul(2), need, self.began);
        let no_room = |_| {
            let cause =
                format!("{script}: no room to read {bytes} bytes of the body (buffer_limit_mb)");
            ErrorCode::Overloaded.because(cause)
        };
        let permit = timeout_at(self.deadline().into(), room).await.map_err(no_room)?;
        stored.loaded.extend(read_parts(extents).await?);
        Ok(permit)
    }
}

fn impossible_need() -> Failure {
    ErrorCode::WorkerCrashed.because("the worker asked for a body that the request doesn't have")
}
