//! Values to and from JSON text, charged by size and limited in depth.

mod destination;
mod number;
mod parse;
mod scalar;
mod scan;
mod write;

pub use parse::{parse, parse_str};
pub use write::{write, write_finite};
