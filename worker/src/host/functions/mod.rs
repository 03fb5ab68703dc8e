//! The host functions, a file for each topic. A file starts with its rows of the table, and the
//! bodies follow. Each body charges gas by size before it works.

pub(super) mod blobs;
pub(super) mod bytes;
pub(super) mod crypto;
pub(super) mod csv;
pub(super) mod db;
pub(super) mod encoding;
pub(super) mod events;
pub(super) mod exec;
#[cfg(feature = "faults")]
pub(super) mod faults;
pub(super) mod fetch;
pub(super) mod files;
pub(super) mod html;
pub(super) mod jobs;
pub(super) mod jwt;
pub(super) mod kv;
pub(super) mod log;
pub(super) mod markdown;
pub(super) mod math;
pub(super) mod regex;
pub(super) mod response;
pub(super) mod sockets;
pub(super) mod sql;
pub(super) mod streams;
pub(super) mod template;
pub(super) mod testing;
pub(super) mod time;
pub(super) mod urls;
