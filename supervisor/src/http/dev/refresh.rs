//! Makes the pages that are open in a browser refresh when a file is saved.
//!
//! Each page knows the revision that it was made from, and a WebSocket tells it the latest. So a
//! page misses no save, whenever it connects. An event stream would take one of the six
//! connections that a browser allows to a host.

use super::error_page::wants_page;
use crate::http::body::{Body, Verbatim};
use crate::http::headers::typed;
use crate::http::raw_connection::RawConnection;
use crate::http::socket::{self, GOING_AWAY, HandshakeOptions, close_frame};
use crate::site::dev_clients::Revision;
use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use hyper::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG, HeaderMap, LAST_MODIFIED,
};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};
use rex_engine::effects::events::websocket_frame;
use rex_engine::failure::{ErrorCode, Failure};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tungstenite::protocol::frame::coding::{Data, OpCode};

// Names that start with a dot are private, so no file of a project can claim these.
const SCRIPT_PATH: &str = "/.rex/refresh.js";
const SOCKET_PATH: &str = "/.rex/changes";

/// The first step of each request. It answers for the refresh script and its socket, and fails a
/// page while the last save is refused, since the old code would hide the mistake.
pub(in crate::http) fn begin(
    request: &mut Parts,
    revisions: watch::Receiver<Revision>,
    stopping: &CancellationToken,
) -> Result<Option<Response<Body>>, Failure> {
    let revision = revisions.borrow().clone();
    request.extensions.insert(revision.clone());
    match (request.uri.path(), revision.error) {
        (SCRIPT_PATH, _) => {
            Ok(Some(typed(200, "text/javascript", Body::whole(include_str!("refresh.js")))))
        }
        (SOCKET_PATH, _) => {
            let options = HandshakeOptions { protocol: None, origins: &[] };
            let mut response = socket::accept(request, options, HeaderMap::new())?;
            let stopping = stopping.clone();
            *response.body_mut() = Body::upgrade(|page| send_revisions(page, revisions, stopping));
            Ok(Some(response))
        }
        (_, Some(error)) if wants_page(request) => Err(ErrorCode::Script.because(error)),
        _ => Ok(None),
    }
}

async fn send_revisions(
    page: RawConnection,
    mut revisions: watch::Receiver<Revision>,
    stopping: CancellationToken,
) {
    let RawConnection { mut reader, mut writer } = page;
    revisions.mark_changed();
    loop {
        tokio::select! {
            Ok(()) = revisions.changed() => {}
            // A page sends nothing but its close frame.
            _ = reader.read() => break,
            () = stopping.cancelled() => break,
        }
        let json = serde_json::json!(*revisions.borrow_and_update()).to_string();
        if writer.write(websocket_frame(OpCode::Data(Data::Text), json.as_bytes())).await.is_err() {
            return;
        }
    }
    writer.write(close_frame(GOING_AWAY, "")).await.ok();
    writer.shut_down().await;
}

/// Adds the refresh script to an HTML page, if [`begin`] has seen its request. It is
/// a file so as to pass a `'self'` policy.
pub(in crate::http) fn add_script(response: &mut Response<Body>, request: &Parts) {
    let Some(Revision { id, .. }) = request.extensions.get() else { return };
    let headers = response.headers();
    let is_page = response.extensions().get::<Verbatim>().is_none()
        && headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"text/html"))
        && !headers.contains_key(CONTENT_ENCODING)
        && response.status() != StatusCode::PARTIAL_CONTENT;
    if is_page {
        let tag = format!("\n<script src=\"{SCRIPT_PATH}\" data-revision=\"{id}\"></script>\n");
        let body = response.body_mut();
        if let Some(page) = body.as_whole() {
            *body = Body::whole([page, tag.as_bytes()].concat());
        } else if let Some(chunks) = body.take_chunks() {
            *body = Body::chunks(chunks.chain(stream::iter([Ok(Bytes::from(tag))])));
        }
        response.headers_mut().remove(CONTENT_LENGTH);
    }
    // Without validators, a browser doesn't keep showing a stylesheet that has been edited.
    response.headers_mut().remove(ETAG);
    response.headers_mut().remove(LAST_MODIFIED);
}
