//! Bounds on what the supervisor holds for clients and scripts: memory, temporary disk space, and
//! slots such as descriptors. Workers can be replaced when they run out, and the supervisor can't.
//!
//! A server has one [`Budget`], and each site draws on it through its [`Share`]. Whoever is about
//! to hold bytes takes a [`Permit`] first, and drops it with them.

mod body_space;
mod memory;
mod meter;
mod portion;
mod room;
mod share;
mod slots;
mod spill;
mod stored;

pub(crate) use body_space::BodySpace;
pub use memory::{Need, Permit, SetAside};
pub use portion::{InPortion, Portion};
pub use room::Room;
pub use share::{Budget, BudgetStatus, Share};
pub use slots::{Slot, SlotKind};
pub(crate) use spill::Spilled;
pub(crate) use stored::ENTRY_BYTES;
pub use stored::{Kept, Storage};
