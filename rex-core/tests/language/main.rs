//! The language, tested through the crate's public interface.

mod analysis;
mod bytes;
mod call_sites;
mod cases;
mod guards;
mod header_names;
mod host_names;
mod hosting;
mod json;
mod library;
mod limits;
mod lint;
mod objects;
mod plain_json;
mod properties;
mod running;
mod tokens;
