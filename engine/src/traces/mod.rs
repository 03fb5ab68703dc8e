//! What a failure or a slow request leaves in the site's database, and how it is run again.
//!
//! A request or an attempt that has [`finished`] is shown to the [`keeper`]. If the [`rate`] allows,
//! that makes a [`trace`] of it in the background, and adds it to the [`rows`]. [`masking`] keeps
//! users' data out of its cause.
//!
//! Under `[trace] record`, a failure also has a [`recording`], without its [`secrets`]. A [`replay`]
//! runs the present code, and has [`playback`] answer its calls.

mod finished;
mod keeper;
mod masking;
mod playback;
mod rate;
mod recording;
mod replay;
mod rows;
mod secrets;
mod stored_request;
mod trace;

pub use finished::{Finished, Work};
pub use keeper::Keeper;
pub use playback::Missing;
pub use recording::Recording;
pub use replay::{Replay, ReplayEnd, ReplayedCall};
pub use rows::{ReadError, list, read, read_with_recording};
pub use secrets::Secrets;
pub use trace::{Summary, Trace, TracedCall, Unreadable};
