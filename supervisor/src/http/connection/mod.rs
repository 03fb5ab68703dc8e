//! One client connection, from accept to close.

mod buffers;
mod date;
mod http1;
mod http2;
mod request_room;
mod serve;
mod state;
mod tracked_stream;
mod watchdog;

pub(super) use buffers::BufferSlots;
pub(super) use serve::serve;
pub(super) use state::{Connection, SHUTDOWN_ACCEPT_WINDOW};
pub(crate) use state::{Service, Timeouts};
