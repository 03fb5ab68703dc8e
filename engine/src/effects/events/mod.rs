//! The clients of one site that wait for events: subscribers and WebSockets.
//!
//! They hold no worker, and outlive reloads. An event is framed once for each kind of client, and
//! all of its recipients share those bytes.

pub(super) mod calls;
mod cursor;
mod framing;
mod hub;
mod outbox;
mod subscriber;
#[cfg(test)]
mod tests;
mod wake_queue;

pub use framing::{Framing, websocket_frame};
pub use hub::{Hub, Subscription};
pub use outbox::End;
pub use subscriber::Subscriber;
