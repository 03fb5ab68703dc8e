//! The HTTP server: listeners, connections, and the path of a request from its head to its answer.
//!
//! Start at [`request`], which has that whole path. Nothing here knows of worker processes: scripts
//! run through [`rex_engine::invocation`].

mod activity;
mod blob;
mod body;
mod client;
mod coded_tags;
mod connection;
mod counts;
mod delivery;
mod dev;
mod error_response;
mod handler;
mod headers;
pub(crate) mod listener;
mod origin;
mod poll_on_wake;
mod proxy;
mod raw_connection;
mod reply;
mod request;
mod request_body;
mod reservation;
mod responder;
mod rewrite;
mod send_queue;
mod socket;
mod stall;
mod static_files;
mod subscriber;
mod unread;

pub(crate) use body::{Body, Endless};
pub(crate) use client::Peer;
pub(crate) use connection::Service;
pub(crate) use counts::counts;
pub(crate) use handler::handle_request;
pub(crate) use headers::{block_of, header_map, typed};
