//! The language, tested through the crate's public interface.

mod cases;
mod running;
