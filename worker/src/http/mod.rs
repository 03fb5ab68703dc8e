//! The HTTP formats that a worker reads and writes. Nothing here knows about Rex.

pub(crate) mod accept;
pub(crate) mod cookie;
pub(crate) mod event_stream;
pub(crate) mod headers;
pub(crate) mod media_type;
pub(crate) mod multipart;
pub(crate) mod urlencoded;
