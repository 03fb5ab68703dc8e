//! `fmt` and `lsp`.

mod client;
mod fmt;
mod generator;
mod lsp;
mod neovim;
