//! What each host function means for a run that reads ahead.

use super::signature::Needs;
use super::table;
use rex_core::{FunctionId, Outlook};

pub(crate) fn outlook(id: FunctionId) -> Outlook {
    match table::function(id).map(|function| &function.signature) {
        Some(it) if it.needs == Needs::Nothing => Outlook::Harmless,
        Some(it) if it.looks_up && it.text.starts_with("db.get") => Outlook::LooksUp,
        Some(_) => Outlook::Barrier,
        // The language's own, such as `string(x)`.
        None => Outlook::Harmless,
    }
}
