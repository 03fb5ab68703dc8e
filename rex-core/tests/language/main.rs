//! The language, tested through the crate's public interface.

mod cases;
mod hosting;
mod limits;
mod lint;
mod properties;
mod running;
