//! The front: from a connection's first byte to the file or script that answers it.

mod chain;
mod connections;
mod error_pages;
mod protocols;
mod resources;
mod routing;
mod static_files;
mod streaming;
mod subscribers;
