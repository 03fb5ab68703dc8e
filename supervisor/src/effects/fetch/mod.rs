//! The outbound HTTP/1.1 client behind `http.fetch` and `res.proxy`.

mod address;
mod client;
mod connection;
mod connector;
mod error;
mod headers;
mod outbound;
mod pool;
mod read_size;
mod response_body;
#[cfg(test)]
mod tests;
mod timeout;
mod trust;

pub(crate) use client::{Fetcher, Forwarded, Interceptor};
pub(crate) use connection::UpgradedStream;
pub(crate) use error::FetchError;
pub(crate) use headers::{drop_hop_by_hop, join_cookies};
pub(crate) use outbound::Outbound;
pub(crate) use read_size::SMALL_READ_BYTES;
pub(crate) use response_body::ResponseBody;
