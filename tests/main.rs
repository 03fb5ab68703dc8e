//! End-to-end tests: each starts the real binary on a project of its own, and watches from outside.

mod browser;
mod docs;
mod examples;
mod harness;
