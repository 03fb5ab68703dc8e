//! The messages between the supervisor and a worker, and their framing.
//!
//! Internal to rex-supervisor. Both ends are always the same executable, so nothing here is
//! versioned. No message type is recursive, which is what caps the depth of a frame.

mod call;
mod diagnostic;
mod frame;
mod headers;
mod message;
mod request;

pub use call::{Answer, Call, DbCall, FileCall, HttpRequest, LogLevel};
pub use diagnostic::Diagnostic;
pub use frame::{FrameError, FrameReader, decode, encode, write_frame};
pub use headers::{HeaderBlock, is_token};
pub use message::{
    FailureKind, FromWorker, Head, Launch, Outcome, RunId, SandboxLayers, Script, ScriptId, Setup,
    ToWorker,
};
pub use request::{Param, Purpose, Request};
