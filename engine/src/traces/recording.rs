//! What it takes to run a failure again, as it is stored: MessagePack, by the order of fields and the
//! names of variants. It has its trace's version, and types of its own, since how a run's input
//! travels to a worker may change.
//!
//! It has no call's arguments, which often hold secrets, but only a hash of what each call asked.

use super::secrets::{Secrets, Withheld};
use super::stored_request::StoredRequest;
use super::trace::Unreadable;
use crate::invocation::{Question, Recorder, RecordingEnd, StoredAnswer};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use rex_protocol::{BodyWait, Input, JobAttempt, Start, decode};
use rex_system::fault_is_set;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_bytes::ByteArray;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

/// A list of the [`Withheld`] secrets, and then the encoded [`Contents`] with those blanked. In JSON
/// it is Base64.
#[derive(Clone, Debug, PartialEq)]
pub struct Recording(Bytes);

#[derive(Serialize, Deserialize)]
pub(super) struct Contents {
    pub(super) input: StoredInput,
    /// One for each chain.
    pub(super) starts: Vec<StoredStart>,
    pub(super) calls: Vec<StoredCall>,
    pub(super) end: RecordingEnd,
}

#[derive(Serialize, Deserialize)]
pub(super) enum StoredInput {
    Request(Box<StoredRequest>),
    Job { id: String, name: String, data: Option<String>, attempt: u32, attempts: Option<u32> },
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct StoredStart {
    pub(super) seed: ByteArray<32>,
    pub(super) now_ms: u64,
    pub(super) began_micros: Option<u64>,
    /// Whether it began before its body had come, and if so, when that came, if it did.
    body_wait: Option<Option<u64>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredCall {
    /// See [`fingerprint`].
    pub(super) question: ByteArray<16>,
    pub(super) is_blind: bool,
    pub(super) now_ms: Option<u64>,
    pub(super) answer: Option<StoredAnswer>,
}

/// A secret counts by its name, so that a machine with another value asks the same.
pub(super) fn fingerprint(question: &Question, secrets: &Secrets, salt: &[u8; 32]) -> [u8; 16] {
    let mut hash = Sha256::new().chain_update(salt).chain_update(question.name);
    for part in &question.parts {
        let part = secrets.named_in(part);
        hash.update((part.len() as u64).to_le_bytes());
        hash.update(part);
    }
    let hash = hash.finalize();
    std::array::from_fn(|index| hash[index])
}

/// The pieces of each stream that was read. The reads of one stream all ask the same.
fn streams(calls: &mut [StoredCall]) -> impl Iterator<Item = Vec<&mut Bytes>> {
    let mut streams: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for StoredCall { question, answer, .. } in calls {
        if let Some(StoredAnswer::Piece(piece) | StoredAnswer::PieceForClient(piece)) = answer {
            streams.entry(question.into_array()).or_default().push(piece);
        }
    }
    streams.into_values()
}

impl Recording {
    /// `None` if no script was started, or there was no room for its input.
    pub(super) fn of(recorder: &Recorder, secrets: &Secrets) -> Option<Self> {
        let starts = recorder.chains().iter().map(|chain| decode::<Start>(&chain.start).ok());
        let starts: Vec<_> = starts.collect::<Option<_>>()?;
        let salt = starts.first()?.seed;
        let calls =
            recorder.chains().iter().flat_map(|chain| &chain.calls).map(|call| StoredCall {
                question: fingerprint(&call.question, secrets, &salt).into(),
                is_blind: call.question.is_blind,
                now_ms: call.now_ms,
                answer: call.answer.as_ref().and_then(|it| StoredAnswer::of(decode(it).ok()?)),
            });
        let mut calls = Vec::from_iter(calls);
        streams(&mut calls).for_each(|pieces| secrets.join_across(pieces));
        let contents = Contents {
            input: StoredInput::of(&starts, secrets)?,
            starts: starts.iter().map(StoredStart::of).collect(),
            calls,
            end: recorder.end(),
        };
        let mut contents = rmp_serde::to_vec(&contents).ok()?;
        let keeps_secrets = fault_is_set("REX_FAULT_RECORD_SECRETS");
        let withheld = if keeps_secrets { Vec::new() } else { secrets.blank(&mut contents) };
        Some(Self(rmp_serde::to_vec(&(withheld, Bytes::from(contents))).ok()?.into()))
    }

    pub(super) fn from_bytes(bytes: Bytes) -> Self {
        Self(bytes)
    }

    pub(super) fn bytes(&self) -> &Bytes {
        &self.0
    }

    /// Adds stand-ins to this machine's `secrets` where they are needed, and also gives their names.
    pub(super) fn open(
        &self,
        secrets: &mut Vec<(String, String)>,
    ) -> Result<(Contents, Vec<String>), Unreadable> {
        let (withheld, mut contents): (Vec<Withheld>, serde_bytes::ByteBuf) =
            decode(&self.0).map_err(Unreadable::damaged)?;
        let stand_ins =
            withheld.iter().filter_map(|it| it.restore(&mut contents, secrets)).collect();
        Ok((decode(&contents).map_err(Unreadable::damaged)?, stand_ins))
    }
}

impl Serialize for Recording {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Recording {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let bytes = STANDARD.decode(String::deserialize(input)?).map_err(de::Error::custom)?;
        Ok(Self(bytes.into()))
    }
}

impl StoredStart {
    fn of(&Start { seed, now_ms, began_micros, ref input, .. }: &Start) -> Self {
        let body_wait = match input {
            Input::Request(request) => request.body_wait.map(|wait| match wait {
                BodyWait::Ahead => None,
                BodyWait::Over { now_ms } => Some(now_ms),
            }),
            _ => None,
        };
        Self { seed: seed.into(), now_ms, began_micros, body_wait }
    }

    pub(super) fn body_wait(&self) -> Option<BodyWait> {
        self.body_wait.map(|came| came.map_or(BodyWait::Ahead, |now_ms| BodyWait::Over { now_ms }))
    }
}

impl StoredInput {
    fn of(starts: &[Start], secrets: &Secrets) -> Option<Self> {
        let requests = starts.iter().filter_map(|start| match &start.input {
            Input::Request(request) => Some(request),
            _ => None,
        });
        match &starts.first()?.input {
            Input::Request(_) => StoredRequest::of(&Vec::from_iter(requests), secrets)
                .map(|it| Self::Request(Box::new(it))),
            Input::Job(job) => {
                let JobAttempt { id, name, data, attempt, attempts } = job.clone();
                Some(Self::Job { id, name, data, attempt, attempts })
            }
            Input::Socket(_) | Input::Empty => None,
        }
    }
}
