//! The outbound HTTP/1.1 client behind `http.fetch`, `http.open` and `res.proxy`.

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
mod upstream;

pub use client::{Fetcher, Forwarded, Interceptor};
pub use connection::UpgradedStream;
pub use error::FetchError;
pub use headers::{drop_hop_by_hop, join_cookies};
pub use outbound::Outbound;
pub use response_body::ResponseBody;
pub use upstream::Upstream;
