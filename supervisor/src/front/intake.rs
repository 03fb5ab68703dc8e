//! Reads a request's body, within the limits on its size and on the time that it takes.

use crate::failure::{Failure, Fault};
use bytes::Bytes;
use http_body_util::BodyExt;
use rex_config::Server;

pub(super) async fn read_body<B>(mut body: B, limits: &Server) -> Result<Bytes, Failure>
where
    B: hyper::body::Body<Data = Bytes, Error: std::error::Error> + Unpin,
{
    let max = limits.max_body_bytes;
    let too_large = || Fault::BodyTooLarge.because(format!("over max_body_bytes = {max}"));
    // Before the first read, which is what makes hyper send `100 Continue`.
    if body.size_hint().lower() > max as u64 {
        return Err(too_large());
    }
    let read = async {
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|cause| Fault::BadRequest.because(cause))?;
            let chunk = frame.data_ref().map_or(&[][..], |chunk| chunk);
            if bytes.len() + chunk.len() > max {
                return Err(too_large());
            }
            bytes.extend_from_slice(chunk);
        }
        Ok(bytes.into())
    };
    let too_slow = |_| Fault::BodyTimeout.because("the body took longer than body_timeout_ms");
    tokio::time::timeout(limits.body_timeout, read).await.map_err(too_slow)?
}
