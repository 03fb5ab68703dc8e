//! Listening sockets, and the accepting of connections within the limits on their number.

mod accept;
mod per_ip;
mod redirect;
mod socket;

pub(crate) use accept::{ConnectionLimits, Listener};
pub(crate) use redirect::RedirectToHttps;
pub(crate) use socket::ListenSocket;
