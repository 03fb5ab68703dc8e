//! The messages between the supervisor and a worker, and their framing.
//!
//! Internal to rex-supervisor. Both ends are always the same executable, so nothing here is
//! versioned. No message type is recursive, which is what caps the depth of a frame.

mod answer;
mod assumed;
mod blob;
mod body;
mod call;
mod check;
mod diagnostic;
mod frame;
mod headers;
mod identity;
mod ids;
mod job;
mod message;
mod offer;
mod proxy_plan;
mod request;
mod rules;
mod script;
mod secrets;
mod socket;
mod start;

pub use answer::{Answer, HttpResponse, RunUpdate};
pub use assumed::MAX_ASSUMED_BYTES;
pub use blob::{BlobCall, BlobSource};
pub use body::{BodyNeed, BodyPart, BodyWait, FormPart, MAX_SMALL_BODY_BYTES, StoredBody};
pub use call::{
    Call, DbCall, EventQuery, Exec, Fetch, FileCall, HttpRequest, KvCall, LogLevel, NewJob,
    Redirect, SqlCall, TestCall, TraceHeaders, TransactionCall, UpstreamCall,
};
pub use check::{CheckInput, Checked, Facts, Found, FromChecker, Lookup, ScriptFacts};
pub use diagnostic::{Diagnostic, Place};
pub use frame::{
    FrameError, FrameReader, LENGTH_BYTES, decode, encode, encode_exactly, encoded_len, write_frame,
};
pub use headers::{Head, HeaderBlock, is_token};
pub use identity::{Identity, Recorded};
pub use ids::{RunId, ScriptId};
pub use job::{Checkpoint, JobCall};
pub use message::{
    FailureKind, FromWorker, Launch, Outcome, Proxy, SandboxLayers, Setup, ToWorker,
};
pub use offer::{CREDIT_BYTES, FREE_FRAME_BYTES};
pub use proxy_plan::{ProxyPlan, TextPart};
pub use request::{Param, Purpose, Request};
pub use rules::{Clock, Durability, InTransaction, Replay, Rules};
pub use script::Script;
pub use secrets::find_secret;
pub use socket::{SocketCall, SocketEvent, SocketMessage, SocketUpgrade};
pub use start::{Input, JobAttempt, Start};
