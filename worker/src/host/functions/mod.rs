//! The bodies of the functions in [`super::table`]. Each charges gas by size before it works.

pub(super) mod crypto;
pub(super) mod data;
pub(super) mod db;
pub(super) mod effects;
#[cfg(feature = "faults")]
pub(super) mod faults;
pub(super) mod jwt;
pub(super) mod math;
pub(super) mod render;
pub(super) mod response;
pub(super) mod testing;

use rex_core::Value;

/// Rex answers a question with a value that exists, or with `none`.
fn true_or_none(holds: bool) -> Value {
    if holds { Value::Bool(true) } else { Value::None }
}
