//! Everything that a script can cause outside its worker.
//!
//! [`perform`] is the one place that says who carries out each effect. How an effect takes part in
//! replay is its row in `rex_protocol::Call::rules`. Nothing here knows of workers or of clients.

mod blob_calls;
pub mod blobs;
mod caller;
pub mod database;
pub mod events;
mod exec;
pub mod fetch;
pub mod fetch_calls;
mod files;
mod job_calls;
mod kv;
mod log;
mod passwords;
mod perform;
mod services;
mod sql;
mod transaction;
mod upstreams;

pub(crate) use blob_calls::find_to_send;
pub use caller::Caller;
pub use events::{Hub, Subscription};
pub use files::FileView;
pub use job_calls::JobOperation;
pub use log::LogSource;
pub use perform::{Scope, perform};
pub use services::Services;
pub(crate) use transaction::{Circumstances, Ended};
pub use transaction::{End, Transactions};
pub use upstreams::Upstreams;
