//! HTTP/1, and the ways in which a connection goes on without hyper.
//!
//! hyper keeps two buffers of 8 KiB for a connection. Subscribers and WebSockets wait for hours and
//! come in thousands, so their connections are taken from it once the head has been written.

use super::date;
use super::request_room::{RequestRoom, refusal};
use super::state::{Connection, Ending, MAX_HEAD_BYTES, SHUTDOWN_POLL_INTERVAL};
use super::tracked_stream::TrackedStream;
use crate::http::activity::{Activity, InFlight};
use crate::http::body::{Body, Endless, OpenEnded, UnreadInput, Upgrade};
use crate::http::delivery::{AnswerLabel, Delivery};
use crate::http::raw_connection::{RawConnection, RawWriter, WriteError};
use bytes::{Buf, Bytes};
use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{self, BoxStream, StreamExt};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode, Version};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio_util::sync::CancellationToken;

type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// What the last answer leaves to be done.
enum Sequel {
    Upgrade(Upgrade),
    EndlessBody(Chunks),
}

/// Gives what is still to be done with the connection.
pub(super) async fn serve(
    connection: &Connection,
    stream: TrackedStream,
) -> Option<BoxFuture<'static, ()>> {
    let activity = &connection.activity;
    let sequel = &Mutex::new(None);
    let service = service_fn(|request: Request<_>| {
        let in_flight = InFlight::begin(activity.clone());
        let version = request.version();
        let room = RequestRoom::take(&request, 0, connection.write_limits.budget.as_ref());
        let response = if room.is_some() {
            connection.service.clone().answer(request, connection.peer.clone()).left_future()
        } else {
            // Closing frees the buffer that the head has made large.
            activity.unread_input.store(true, Relaxed);
            activity.close_after_answer.store(true, Relaxed);
            std::future::ready(refusal()).right_future()
        };
        response.map(move |mut response| {
            drop(room);
            let mut delivery = None;
            if !response.extensions().is_empty() || response.status().is_informational() {
                delivery = apply_marks(&mut response, version, activity, sequel);
            }
            if activity.close_after_answer.load(Relaxed)
                && response.status() != StatusCode::SWITCHING_PROTOCOLS
            {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            date::add_to(response.headers_mut());
            response.body_mut().track(in_flight, delivery);
            Ok::<_, Infallible>(response)
        })
    });
    let mut protocol = http1::Builder::new()
        .header_read_timeout(None)
        .max_header_size(MAX_HEAD_BYTES)
        // A request runs to its end anyway, and watching for a hang-up takes a second buffer.
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    let ending = connection.drive(&mut protocol, http1::Connection::graceful_shutdown).await;

    let parts = protocol.into_parts();
    let raw = || {
        let (stream, peeked) = parts.io.into_inner().into_parts();
        let unparsed = [&parts.read_buf[..], &peeked].concat().into();
        RawConnection::new(stream, unparsed, connection.write_limits.clone())
    };
    let stopping = connection.stopping.clone();
    match (ending, sequel.lock().take()) {
        (Ending::Finished(Ok(())), Some(Sequel::Upgrade(serve))) => Some(serve(raw())),
        (Ending::Detached, Some(Sequel::EndlessBody(chunks))) => {
            Some(send_endless_body(raw(), chunks, stopping).boxed())
        }
        (Ending::Finished(result), _)
            if activity.unread_input.load(Relaxed)
                || result.as_ref().is_err_and(hyper::Error::is_parse) =>
        {
            Some(linger(raw(), stopping).boxed())
        }
        _ => None,
    }
}

/// Acts on the response's extensions. Gives its delivery, if it is to be followed.
fn apply_marks(
    response: &mut Response<Body>,
    version: Version,
    activity: &Arc<Activity>,
    sequel: &Mutex<Option<Sequel>>,
) -> Option<Arc<Delivery>> {
    let mut marks = std::mem::take(response.extensions_mut());
    if let Some(upgrade) = response.body_mut().take_upgrade() {
        *sequel.lock() = Some(Sequel::Upgrade(upgrade));
        return None;
    }
    if marks.get::<UnreadInput>().is_some() {
        activity.unread_input.store(true, Relaxed);
        activity.close_after_answer.store(true, Relaxed);
    }
    let is_endless = marks.get::<Endless>().is_some();
    activity.open_ended.store(is_endless || marks.get::<OpenEnded>().is_some(), Relaxed);
    // HTTP/1.0 has no chunks, and is rare enough to stay with hyper.
    if is_endless
        && version == Version::HTTP_11
        && let Some(chunks) = response.body_mut().take_chunks()
    {
        *sequel.lock() = Some(Sequel::EndlessBody(chunks));
        *response.body_mut() = Body::chunks(stream::pending());
        activity.close_after_answer.store(true, Relaxed);
        activity.leaves_hyper.store(true, Relaxed);
        return None;
    }
    let delivery = Delivery::new(activity.clone());
    if let Some(label) = marks.remove::<AnswerLabel>() {
        delivery.label.get_or_init(|| label);
    }
    Some(delivery)
}

/// Goes on until the body ends or the client leaves.
async fn send_endless_body(connection: RawConnection, chunks: Chunks, stopping: CancellationToken) {
    let RawConnection { mut reader, mut writer } = connection;
    // A shutdown ends the body, but a client that doesn't read would never get that far.
    let shut_down = async {
        stopping.cancelled().await;
        Box::pin(tokio::time::sleep(SHUTDOWN_POLL_INTERVAL)).await;
    };
    tokio::select! {
        biased;
        _ = send_chunks(&mut writer, chunks) => {}
        () = async { while reader.read().await.is_some() {} } => {}
        () = shut_down => {}
    }
}

async fn send_chunks(writer: &mut RawWriter, mut chunks: Chunks) -> Result<(), WriteError> {
    while let Some(chunk) = chunks.next().await.transpose()? {
        let size_line = Bytes::from(format!("{:x}\r\n", chunk.len()));
        writer.write(size_line.chain(chunk).chain(&b"\r\n"[..])).await?;
    }
    writer.write(&b"0\r\n\r\n"[..]).await?;
    writer.shut_down().await;
    Ok(())
}

async fn linger(mut connection: RawConnection, stopping: CancellationToken) {
    connection.writer.shut_down().await;
    stopping.run_until_cancelled(connection.reader.linger()).await;
}
