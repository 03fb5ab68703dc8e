//! `res.proxy`: forwards a request to an upstream, and passes its answer back.

mod forward;
mod headers;
mod streamed_body;
mod tunnel;

pub(super) use forward::ProxyRequest;
