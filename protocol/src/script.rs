//! The text of a script.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Script {
    /// As errors show it: relative to the project, such as `routes/api/[id].rex`.
    pub path: String,
    pub source: String,
}
