//! The HTTP side: connections, and a request's path from its head to its answer.
//!
//! Start at [`visit`], which has that whole path. Nothing here knows of processes.

mod body;
mod client;
mod connection;
mod dev;
mod exchange;
mod headers;
mod intake;
mod listener;
mod proxy;
mod refusal;
mod rewrite;
mod static_files;
mod subscriber;
mod tls;
mod visit;

pub(crate) use body::{Body, Endless};
pub(crate) use connection::{Peer, Service, Timeouts};
pub(crate) use dev::Browsers;
pub(crate) use exchange::exchange;
pub(crate) use headers::{block_of, header_map, typed};
pub(crate) use listener::{Listener, adopt, bind};
pub(crate) use rewrite::escape_url;
pub(crate) use static_files::FileCache;
pub(crate) use tls::Certificates;
