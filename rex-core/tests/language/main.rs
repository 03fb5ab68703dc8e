//! The language, tested through the crate's public interface.

mod added_names;
mod analysis;
mod bytes;
mod call_sites;
mod cases;
mod header_names;
mod hosting;
mod json;
mod library;
mod limits;
mod lint;
mod properties;
mod running;
mod tokens;
