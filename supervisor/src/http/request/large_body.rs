//! Sees a chain through the points at which it needs a large body, or some bytes of it.

use super::context::{BodyForm, RequestContext};
use super::outcome::impossible_outcome;
use crate::http::headers::{failure_headers, header_map};
use rex_engine::Ending;
use rex_engine::failure::Failure;
use rex_protocol::{BodyNeed, Outcome, ScriptId};

impl RequestContext<'_> {
    /// Meets the need and replays the chain, until that has another outcome.
    pub(super) async fn resume_chain(
        &mut self,
        chain: &[ScriptId],
        mut need: Box<BodyNeed>,
    ) -> Result<Outcome, Ending> {
        loop {
            if let Err(failure) = self.wait_for_body(&need).await {
                self.session.abandon_paused_chain();
                return Err(failure.into());
            }
            let invocation = self.invocation(chain);
            let (body, caller) = (&self.body.received, &mut self.responder);
            match invocation.resume(body, &need.parts, caller, &mut self.session).await {
                Ending::Done(Outcome::NeedsBody(next)) => need = next,
                ending => return ending.into_outcome(),
            }
        }
    }

    async fn wait_for_body(&mut self, need: &BodyNeed) -> Result<(), Failure> {
        self.response_headers = failure_headers(&header_map(&need.headers)?);
        if self.body.is_refused() {
            return Err(impossible_outcome());
        }
        if self.body.is_unread() {
            self.read_body(BodyForm::Decoded).await?;
            self.tell_responder_of_body();
        }
        Ok(())
    }
}
