//! Values to and from JSON text, charged by size and limited in depth.

mod destination;
mod number;
mod objects;
mod parse;
mod scalar;
mod scan;
mod strings;
mod window;
mod write;

pub use parse::{parse, parse_str};
pub use write::{write, write_finite};
