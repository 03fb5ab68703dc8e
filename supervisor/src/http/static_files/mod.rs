//! Static files. Their bytes never pass through a worker.

mod conditions;
mod negotiate;
mod privacy;
mod serve;

pub(super) use conditions::{Selection, Validators};
pub(super) use negotiate::negotiate;
pub(super) use privacy::keep_private;
pub(super) use serve::FileRequest;
