//! The language server. `rex_worker::Analysis` knows the language; this speaks the protocol, and
//! keeps track of the editor's documents and of the projects that they belong to.

mod client;
mod documents;
mod features;
mod positions;
mod projects;
mod semantic_tokens;
mod server;
mod snapshot;
mod transport;

pub use server::serve_stdio;
