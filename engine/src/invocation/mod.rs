//! The one way to run scripts: sees a chain through to its [ending](crate::Ending), whatever asked
//! for it and however many workers that takes. Nothing here knows of HTTP.
//!
//! The invocation's own task performs each effect. So an effect that is under way when its worker
//! dies still finishes, goes into the [`journal`], and is answered from there in the replay.
//!
//! A transaction that conflicts is tried again by the same means: the journal is cut back to its
//! first call, and a new run replays what came before.
//!
//! A request's journal is in [`memory`]. A job's is [`stored`], so that it outlives the supervisor.
//!
//! For traces, a session has a [`timeline`] of its calls, and may have a [`recorder`] of their answers.

mod chain;
mod driver;
mod journal;
mod memory;
mod open_span;
mod question;
mod recorder;
mod resume;
mod session;
mod start;
mod stored;
mod timeline;

pub use chain::Invocation;
pub use open_span::OpenSpan;
pub(crate) use open_span::{Outgoing, Target, known_method};
pub use question::Question;
pub use recorder::Recorder;
pub(crate) use recorder::RecordingEnd;
pub use session::Session;
pub(crate) use stored::StoredAnswer;
pub use stored::{StoredJournal, visit_stored_calls};
pub use timeline::{Step, Timeline};
