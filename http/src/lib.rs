//! The formats of HTTP and the web that both the supervisor and its workers read and write.
//!
//! Internal to rex-supervisor. Nothing here knows about Rex, and nothing does I/O.

pub mod accept;
pub mod cookie;
pub mod event_stream;
pub mod headers;
pub mod html;
pub mod html_place;
pub mod link_start;
pub mod media_type;
pub mod multipart;
pub mod published;
pub mod stream_reader;
pub mod url;
pub mod urlencoded;
