//! What serves the operator: the admin listener, the log, and upgrades of the running binary.

pub(crate) mod admin;
pub(crate) mod logging;
pub(crate) mod upgrade;
