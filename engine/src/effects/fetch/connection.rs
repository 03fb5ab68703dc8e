//! One HTTP/1.1 connection to an upstream.
//!
//! It has no task of its own: whoever is waiting on it drives it. So a proxied request and its
//! answer are moved by the task of the client's connection, with no hand-over between tasks.

use super::connector::Stream;
use super::error::Cause;
use super::outbound::Payload;
use super::read_size::ReadSize;
use crate::budget::Slot;
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::upgrade::Upgraded;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Context;

/// The limit on an answer's head, and on what is read of its body at a time.
const MAX_BUFFER_BYTES: usize = 128 << 10;

type Driver = Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>;

pub(super) struct Connection {
    sender: SendRequest<Payload>,
    /// Does the reading and writing. `None` once the connection has closed or been upgraded.
    driver: Option<Driver>,
    pub(super) read_size: ReadSize,
    descriptor: Slot,
}

/// A connection that has switched to another protocol.
pub struct UpgradedStream {
    pub stream: TokioIo<Upgraded>,
    pub descriptor: Slot,
}

impl Connection {
    pub(super) async fn new(stream: Stream, descriptor: Slot) -> Result<Self, Cause> {
        let read_size = ReadSize::default();
        let stream = TokioIo::new(read_size.apply_to(stream.into_inner()));
        let handshake = http1::Builder::new().max_buf_size(MAX_BUFFER_BYTES).handshake(stream);
        let (sender, driver) = handshake.await.map_err(|error| Cause::of(&error))?;
        Ok(Self { sender, driver: Some(Box::pin(driver.with_upgrades())), read_size, descriptor })
    }

    /// A failure reaches whoever waits for the head or the body, so it needs no handling here.
    pub(super) fn drive(&mut self, context: &mut Context<'_>) {
        if let Some(driver) = &mut self.driver
            && driver.as_mut().poll(context).is_ready()
        {
            self.driver = None;
        }
    }

    /// Whether it was open and idle when it was last driven.
    pub(super) fn is_reusable(&self) -> bool {
        self.driver.is_some() && self.sender.is_ready()
    }

    pub(super) async fn send(
        &mut self,
        request: Request<Payload>,
    ) -> Result<Response<Incoming>, TrySendError<Request<Payload>>> {
        let response = self.sender.try_send_request(request);
        self.drive_until(response).await
    }

    /// `response` is this connection's 101.
    pub(super) async fn upgrade(
        mut self,
        response: &mut Response<Incoming>,
    ) -> Result<UpgradedStream, Cause> {
        let upgraded = self.drive_until(hyper::upgrade::on(response)).await;
        let stream = TokioIo::new(upgraded.map_err(|error| Cause::of(&error))?);
        Ok(UpgradedStream { stream, descriptor: self.descriptor })
    }

    async fn drive_until<F: Future>(&mut self, future: F) -> F::Output {
        let mut future = pin!(future);
        poll_fn(|context| {
            self.drive(context);
            future.as_mut().poll(context)
        })
        .await
    }
}
