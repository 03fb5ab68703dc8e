//! What a caller says about the chain that it wants run.

use crate::effects::Services;
use crate::entropy::RequestId;
use crate::failure::{ErrorCode, Failure};
use crate::pool::{Admission, Generation, Pool, Refusal, Submission, SubmissionHandle};
use bytes::Bytes;
use rex_protocol::ScriptId;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A chain of scripts, where it runs, and within which limits.
pub struct Invocation<'a> {
    /// Names it in the log.
    pub id: RequestId,
    pub pool: &'a Pool,
    pub generation: &'a Arc<Generation>,
    pub services: &'a Services,
    pub chain: &'a [ScriptId],
    /// 0 is no limit.
    pub gas: u64,
    /// The deadline is `timeout` after this.
    pub began: Instant,
    pub timeout: Duration,
}

impl<'a> Invocation<'a> {
    pub(super) fn deadline(&self) -> Instant {
        self.began + self.timeout
    }

    /// The script that is named when the chain as a whole is at fault.
    pub(super) fn last_script(&self) -> ScriptId {
        self.chain.last().copied().unwrap_or(ScriptId(0))
    }

    pub(super) fn submit(
        &self,
        start: Bytes,
        admission: Admission,
    ) -> Result<SubmissionHandle<'a>, Failure> {
        let submission = Submission {
            generation: self.generation.clone(),
            start,
            admission,
            script: self.last_script(),
            id: self.id,
            deadline: self.deadline(),
        };
        self.pool.submit(submission).map_err(|refusal| self.refused(refusal))
    }

    pub(super) fn refused(&self, refusal: Refusal) -> Failure {
        let script = self.generation.script_path(self.last_script());
        ErrorCode::Overloaded.because(format!("{script}: {refusal}"))
    }

    pub(super) fn timed_out(&self, script: ScriptId, doing: &str) -> Failure {
        let script = self.generation.script_path(script);
        ErrorCode::Timeout.because(format!("{script}: still {doing} after timeout_ms"))
    }
}
