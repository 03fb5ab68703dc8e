//! End-to-end tests: each starts the real binary on a project of its own, and watches from outside.

mod acme;
mod admin;
mod blobs;
mod browser;
mod budgets;
mod cli;
mod docs;
mod editor;
mod examples;
mod harness;
mod host;
mod http;
mod jobs;
mod logs;
mod operations;
mod programs;
mod reload;
mod sites;
mod sockets;
mod spans;
mod sql;
mod storage;
mod supervision;
mod traces;
mod transactions;
