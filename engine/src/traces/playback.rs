//! Answers the calls of a replay from its recording.
//!
//! The code may have changed, so a call gets the first unused answer to the same question, wherever
//! that was. A call that was removed or moved therefore doesn't stop the replay.

use super::recording::{StoredCall, fingerprint};
use super::secrets::Secrets;
use crate::invocation::{Question, RecordingEnd};
use rex_protocol::{Answer, Call, Replay, UpstreamCall};
use std::collections::{HashMap, VecDeque};

/// Why a call has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    /// The recorded run made no such call, or not so many.
    NeverAsked,
    /// The recorded run dropped the call's result.
    ResultDropped,
    /// The recorded run failed while it waited for this one.
    NeverAnswered,
    /// The recording ends early, for lack of room.
    PastTheEnd,
}

#[derive(Clone)]
struct Unused {
    is_blind: bool,
    now_ms: Option<u64>,
    answer: Option<Answer>,
}

pub(super) struct Playback<'a> {
    unused: HashMap<[u8; 16], VecDeque<Unused>>,
    secrets: Secrets<'a>,
    salt: [u8; 32],
    end: RecordingEnd,
}

impl<'a> Playback<'a> {
    pub(super) fn new(
        calls: Vec<StoredCall>,
        end: RecordingEnd,
        secrets: Secrets<'a>,
        salt: [u8; 32],
    ) -> Self {
        let mut unused: HashMap<_, VecDeque<_>> = HashMap::new();
        for StoredCall { question, is_blind, now_ms, answer } in calls {
            let call = Unused { is_blind, now_ms, answer: answer.map(Answer::from) };
            unused.entry(question.into_array()).or_default().push_back(call);
        }
        Self { unused, secrets, salt, end }
    }

    /// Also gives the run's new clock, if the call moved it.
    pub(super) fn answer(&mut self, call: &Call) -> Result<(Answer, Option<u64>), Missing> {
        match call {
            Call::Log { .. } => return Ok((Answer::None, None)),
            // Whether the worker sends this depends on the calls before it.
            Call::Upstream(UpstreamCall::ReadBuffered) => return Ok((Answer::True, None)),
            _ => {}
        }
        let question = Question::of(call);
        // A secret of this machine may be an ordinary word on the one that made the recording.
        let keys =
            [&self.secrets, &Secrets::new(&[])].map(|it| fingerprint(&question, it, &self.salt));
        let key =
            keys.into_iter().find(|key| self.unused.get(key).is_some_and(|it| !it.is_empty()));
        let answers = key.and_then(|key| self.unused.get_mut(&key));
        let found = answers.and_then(|answers| match call.rules().replay {
            // A file may be read any number of times.
            Replay::Snapshot(_) if answers.len() == 1 => answers.front().cloned(),
            _ => answers.pop_front(),
        });
        match found {
            Some(Unused { is_blind: true, .. }) if !question.is_blind => {
                Err(Missing::ResultDropped)
            }
            Some(Unused { answer: Some(answer), now_ms, .. }) => Ok((answer, now_ms)),
            _ if self.end == RecordingEnd::Cut => Err(Missing::PastTheEnd),
            Some(_) => Err(Missing::NeverAnswered),
            None => Err(Missing::NeverAsked),
        }
    }

    /// Whether the replay has made all the writes of a recorded run whose commit failed.
    pub(super) fn repeats_a_failed_commit(&self) -> bool {
        let is_write = |call: &Unused| call.is_blind || call.answer == Some(Answer::True);
        self.end == RecordingEnd::FailedCommit && !self.unused.values().flatten().any(is_write)
    }
}
