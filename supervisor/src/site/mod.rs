//! The sites of this process: how each is loaded, and reloaded when its files change.

mod checker;
pub(crate) mod dev_clients;
mod error;
mod loading;
pub(crate) mod reload;
mod served;
pub(crate) mod server;
pub(crate) mod static_cache;
mod storage;
pub(crate) mod tls;

pub(crate) use error::LoadError;
pub(crate) use loading::{Roll, Warnings};
pub(crate) use served::Site;
pub(crate) use storage::{location, open_database};
