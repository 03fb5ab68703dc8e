//! Tells a database from its copies.

use crate::backend::Backend;
use crate::error::StoreError;
use crate::location::Location;
use crate::store::Store;
use futures_util::future::BoxFuture;
use std::os::unix::fs::MetadataExt;
use std::time::UNIX_EPOCH;

impl Store {
    /// Text that stays the same through restarts and failovers, and that differs for a copy of the
    /// data in another file or at another address. Something must have been written.
    pub fn identity(&self) -> BoxFuture<'_, Result<String, StoreError>> {
        Box::pin(async move {
            Ok(match (&self.0.location, &self.0.backend) {
                // Not the path, which containers have in common, nor the device, whose number may change.
                (Location::Sqlite(path), _) => {
                    let missing =
                        |cause| StoreError::Unavailable(format!("{}: {cause}", path.display()));
                    let file = path.metadata().map_err(missing)?;
                    let made =
                        file.created().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
                    format!("{} {}", file.ino(), made.unwrap_or_default().as_nanos())
                }
                (location, Backend::Postgres(postgres)) => {
                    format!("{location} {}", postgres.cluster_id().await?)
                }
                (Location::Redis { url, prefix }, _) => format!("{url} {prefix}"),
                (location, _) => location.to_string(),
            })
        })
    }
}
