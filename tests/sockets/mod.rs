//! WebSockets: who may open one, what its scripts can do, and the protocol's corners.

pub(crate) mod client;
mod handshake;
mod lifetime;
mod protocol;
mod proxy;
mod relay;
mod scripts;
