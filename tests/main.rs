//! End-to-end tests: each starts the real binary on a project of its own, and watches from outside.

mod admin;
mod browser;
mod cli;
mod docs;
mod examples;
mod harness;
mod host;
mod http;
mod logs;
mod reload;
mod sites;
mod supervision;
