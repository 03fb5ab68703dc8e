//! Everything that a script can cause outside its worker.
//!
//! [`perform`] is the one place that says who carries out each effect. How an effect takes part in
//! replay is its row in `rex_protocol::Call::rules`. Nothing here knows of workers or of clients.

mod caller;
pub(crate) mod database;
pub(crate) mod enqueue;
pub(crate) mod events;
mod exec;
pub(crate) mod fetch;
pub(crate) mod fetch_calls;
mod files;
mod kv;
mod log;
mod passwords;
mod perform;
mod services;
mod transaction;

pub(crate) use caller::Caller;
pub(crate) use events::{Hub, Subscription};
pub(crate) use files::FileView;
pub(crate) use log::LogSource;
pub(crate) use perform::{Scope, perform};
pub(crate) use services::Services;
pub(crate) use transaction::{Interruption, TransactionSlot, lost_lease};
