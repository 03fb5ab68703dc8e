//! Static files. Their bytes never pass through a worker.

mod conditions;
mod negotiate;
mod serve;

pub(super) use negotiate::negotiate;
pub(super) use serve::FileRequest;
