//! Bundles: this executable, with a project appended to it. `docs/bundles.md` describes the format.

pub(super) mod format;
mod packed;

pub use packed::Bundle;
pub(super) use packed::{OWN_EXECUTABLE, PackedFiles};
