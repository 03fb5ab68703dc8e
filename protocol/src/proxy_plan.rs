//! What a script that only calls `res.proxy` would ask for, in a form that the supervisor can fill in
//! by itself. Such a route needs no worker.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyPlan {
    pub url: Vec<TextPart>,
    /// The `headers` option. No two names are alike, and `None` is `null`.
    pub headers: Vec<(String, Option<Vec<TextPart>>)>,
    pub timeout_ms: Option<u64>,
}

/// A string is these in a row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TextPart {
    /// A literal, or a value of `config`.
    Fixed(String),
    Target,
    Path,
    Domain,
    Ip,
    /// `params.name`
    Param(String),
    /// `params.name.join(separator)`
    Joined {
        name: String,
        separator: String,
    },
    Secret(String),
}
