//! Answers as journals and recordings store them, which is apart from how they travel to a worker.

use bytes::Bytes;
use rex_protocol::{Answer, Checkpoint, Head, HeaderBlock, HttpResponse};
use serde::{Deserialize, Serialize};

/// Stored as MessagePack, by variant name and field order, in every version so far. So a variant may
/// be added, but none renamed or given other fields.
#[derive(Serialize, Deserialize)]
pub(crate) enum StoredAnswer {
    None,
    True,
    Integer(i64),
    Text(String),
    Bytes(Bytes),
    Values(Vec<Option<Bytes>>),
    Rows(Vec<(String, Bytes)>),
    Paths(Vec<String>),
    Meta {
        size: u64,
        modified_ms: u64,
    },
    Response(StoredResponse),
    Responses(Vec<Option<StoredResponse>>),
    Piece(Bytes),
    PieceForClient(Bytes),
    Exited {
        status: i32,
        stdout: Bytes,
        stderr: Bytes,
    },
    Error(String),
    Json(String),
    Checkpoint {
        attempt: u32,
        attempts: u32,
        #[serde(with = "serde_bytes")]
        seed: [u8; 32],
        signal: Option<String>,
    },
    Table {
        rows: rex_sql::Rows,
        gas: u64,
    },
}

/// The status and the [packed](pack_headers) headers, and then the body.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredResponse((u16, Bytes), Bytes);

impl StoredAnswer {
    /// `None` for an answer that no call of a job or a request has.
    pub(crate) fn of(answer: Answer) -> Option<Self> {
        Some(match answer {
            Answer::None => Self::None,
            Answer::True => Self::True,
            Answer::Integer(number) => Self::Integer(number),
            Answer::Text(text) => Self::Text(text),
            Answer::Bytes(bytes) => Self::Bytes(bytes),
            Answer::Values(values) => Self::Values(values),
            Answer::Rows(rows) => Self::Rows(rows),
            Answer::Paths(paths) => Self::Paths(paths),
            Answer::Meta { size, modified_ms } => Self::Meta { size, modified_ms },
            Answer::Response(response) => Self::Response(response.into()),
            Answer::Responses(all) => Self::Responses(convert_each(all)),
            Answer::Piece { bytes, has_client: false } => Self::Piece(bytes),
            Answer::Piece { bytes, has_client: true } => Self::PieceForClient(bytes),
            Answer::Exited { status, stdout, stderr } => Self::Exited { status, stdout, stderr },
            Answer::Error(message) => Self::Error(message),
            Answer::Json(text) => Self::Json(text),
            Answer::Table { rows, gas } => Self::Table { rows, gas },
            Answer::Checkpoint(checkpoint) => {
                let Checkpoint { attempt, attempts, seed, signal } = *checkpoint;
                Self::Checkpoint { attempt, attempts, seed, signal }
            }
            Answer::Requests(_) | Answer::Several(_) | Answer::Recorded(_) => return None,
        })
    }
}

impl From<StoredAnswer> for Answer {
    fn from(answer: StoredAnswer) -> Self {
        use StoredAnswer as Stored;
        match answer {
            Stored::None => Self::None,
            Stored::True => Self::True,
            Stored::Integer(number) => Self::Integer(number),
            Stored::Text(text) => Self::Text(text),
            Stored::Bytes(bytes) => Self::Bytes(bytes),
            Stored::Values(values) => Self::Values(values),
            Stored::Rows(rows) => Self::Rows(rows),
            Stored::Paths(paths) => Self::Paths(paths),
            Stored::Meta { size, modified_ms } => Self::Meta { size, modified_ms },
            Stored::Response(response) => Self::Response(response.into()),
            Stored::Responses(all) => Self::Responses(convert_each(all)),
            Stored::Piece(bytes) => Self::Piece { bytes, has_client: false },
            Stored::PieceForClient(bytes) => Self::Piece { bytes, has_client: true },
            Stored::Exited { status, stdout, stderr } => Self::Exited { status, stdout, stderr },
            Stored::Error(message) => Self::Error(message),
            Stored::Json(text) => Self::Json(text),
            Stored::Table { rows, gas } => Self::Table { rows, gas },
            Stored::Checkpoint { attempt, attempts, seed, signal } => {
                Self::Checkpoint(Box::new(Checkpoint { attempt, attempts, seed, signal }))
            }
        }
    }
}

fn convert_each<A, B: From<A>>(all: Vec<Option<A>>) -> Vec<Option<B>> {
    all.into_iter().map(|each| each.map(B::from)).collect()
}

impl From<HttpResponse> for StoredResponse {
    fn from(HttpResponse { head, body }: HttpResponse) -> Self {
        Self((head.status, pack_headers(&head.headers)), body)
    }
}

impl From<StoredResponse> for HttpResponse {
    fn from(StoredResponse((status, headers), body): StoredResponse) -> Self {
        let mut rest = &headers[..];
        let mut part = || {
            let part;
            (part, rest) = super::split_counted(rest)?;
            Some(part)
        };
        let fields = std::iter::from_fn(|| Some((str::from_utf8(part()?).ok()?, part()?)));
        Self { head: Head { status, headers: fields.collect() }, body }
    }
}

/// Names and values in turn, each after its length as a little-endian `u32`.
pub(super) fn pack_headers(headers: &HeaderBlock) -> Bytes {
    let mut packed = Vec::new();
    for part in headers.iter().flat_map(|(name, value)| [name, value]) {
        packed.extend((part.len() as u32).to_le_bytes());
        packed.extend(part);
    }
    packed.into()
}
