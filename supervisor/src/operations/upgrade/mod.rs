//! Replaces the supervisor under load: it starts a new one, and hands it the listening sockets.
//!
//! The sockets stay open throughout, so clients wait in the kernel's backlog while neither process
//! accepts. The two never accept at once, and until the last step the old one can go on as it was.
//!
//! | New ([`Predecessor`]) | Old ([`Successor`]) |
//! |---|---|
//! | says `Hello` | sends its [`FixedSettings`] and sockets |
//! | starts its workers, and says `Ready` | stops accepting, and says `Go` |
//! | accepts, and says `Serving` | drains, and exits |

mod channel;
mod fixed_settings;
mod predecessor;
mod relaunch;
mod requests;
mod successor;

pub(crate) use channel::ListeningSockets;
pub(crate) use fixed_settings::FixedSettings;
pub(crate) use predecessor::Predecessor;
pub(crate) use relaunch::Relaunch;
pub(crate) use requests::{UpgradeRequest, Upgrader};
pub(crate) use successor::Successor;
