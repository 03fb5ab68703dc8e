//! Makes the pages that are open in a browser refresh when a file is saved.

use crate::http::body::Body;
use crate::http::headers::typed;
use crate::http::subscriber::stream_events;
use crate::site::dev_clients::DevClients;
use hyper::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG, LAST_MODIFIED};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};

// Names that start with a dot are private, so no file of a project can claim these.
const SCRIPT_PATH: &str = "/.rex/refresh.js";
const EVENTS_PATH: &str = "/.rex/changes";

/// Serves the refresh script and its stream of changes. `None` for any other path.
pub(in crate::http) fn answer(clients: &DevClients, request: &Parts) -> Option<Response<Body>> {
    match request.uri.path() {
        SCRIPT_PATH => Some(typed(200, "text/javascript", Body::whole(include_str!("refresh.js")))),
        EVENTS_PATH => {
            let mut response = typed(200, "text/event-stream", Body::default());
            stream_events(&mut response, clients.subscribe());
            Some(response)
        }
        _ => None,
    }
}

/// Adds the refresh script to a whole HTML page. It is a file so as to pass a `'self'` policy.
pub(in crate::http) fn with_refresh(mut response: Response<Body>) -> Response<Body> {
    let headers = response.headers();
    let is_page =
        headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"text/html"))
            && !headers.contains_key(CONTENT_ENCODING)
            && response.status() != StatusCode::PARTIAL_CONTENT;
    if let Some(page) = response.body().as_whole().filter(|_| is_page) {
        let tag = format!("\n<script src=\"{SCRIPT_PATH}\"></script>\n");
        *response.body_mut() = Body::whole([page, tag.as_bytes()].concat());
        response.headers_mut().remove(CONTENT_LENGTH);
    }
    // Without validators, a browser doesn't keep showing a stylesheet that has been edited.
    response.headers_mut().remove(ETAG);
    response.headers_mut().remove(LAST_MODIFIED);
    response
}
