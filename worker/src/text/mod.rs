//! The text formats behind the pure host functions. Nothing here knows about Rex's values or gas.

pub(crate) mod bom;
pub(crate) mod csv;
pub(crate) mod date;
pub(crate) mod decimal;
pub(crate) mod front_matter;
pub(crate) mod highlight;
pub(crate) mod markdown;
pub(crate) mod mustache;
pub(crate) mod regex;
