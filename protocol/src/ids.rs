//! The numbers by which the supervisor and a worker name things to each other.

use serde::{Deserialize, Serialize};

/// One attempt at an invocation. A replay gets a new id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RunId(pub u64);

/// An index into [`Setup::scripts`](crate::Setup::scripts).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ScriptId(pub u32);
